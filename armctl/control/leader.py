"""Making one arm follow another that a person moves by hand."""

import time

import numpy as np

from armctl.control.blocking import BlockingArm
from armctl.errors import DeviceError

_PERIOD = 0.01
_CLOSING = 0.25  # Of the speed limits, at which the gap between the two arms is closed.
_CLOSING_GRIP = 0.5  # Of the gripper's stroke, a second.


def follow(leader: BlockingArm, follower: BlockingArm) -> None:
    """Stream the leader's joints until interrupted. A gap after any pause is closed slowly."""
    model = follower.model
    if leader.model.dof != model.dof:
        raise DeviceError(f"the leader has {leader.model.dof} joints and the follower {model.dof}.")
    grips = leader.state.gripper is not None and follower.state.gripper is not None
    gap, grip_gap, step, left = np.zeros(model.dof), 0.0, 0.0, None
    while not (lead := leader.state).fault:
        # After a stop or a stall the two are apart again, and the follower must not leap.
        if (led := follower.state).mode != "streaming" or left is None:
            gap, grip_gap = led.q_cmd - lead.q, (led.gripper or 0.0) - (lead.gripper or 0.0)
            seconds = (np.abs(gap) / model.max_velocity).max() / _CLOSING
            step, left = _PERIOD / max(seconds, abs(grip_gap) / _CLOSING_GRIP, _PERIOD), 1.0
        left = max(left - step, 0.0)
        opening = min(max((lead.gripper or 0.0) + left * grip_gap, 0.0), 1.0)
        follower.servo_joints(
            np.clip(lead.q + left * gap, model.lower, model.upper), opening if grips else None
        )
        time.sleep(_PERIOD)
    raise DeviceError(f"the leader failed, so the follower stops: {lead.fault}")
