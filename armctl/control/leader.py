"""Making one arm follow another that a person moves by hand."""

import time

import numpy as np

from armctl.control.blocking import BlockingArm
from armctl.errors import DeviceError

_PERIOD = 0.01
_CLOSING = 0.25  # Of the speed limits, at which the gap between the two arms is closed.
_CLOSING_GRIP = 0.5  # Of the gripper's stroke, a second.


def follow(leader: BlockingArm, follower: BlockingArm) -> None:
    """Stream the leader's joints until interrupted. A gap at the start is closed slowly."""
    model = follower.model
    if leader.model.dof != model.dof:
        raise DeviceError(f"the leader has {leader.model.dof} joints and the follower {model.dof}.")
    grips = leader.state.gripper is not None and follower.state.gripper is not None
    gap = follower.state.q_cmd - leader.state.q
    grip_gap = (follower.state.gripper or 0.0) - (leader.state.gripper or 0.0)
    closing_time = max(
        (np.abs(gap) / model.max_velocity).max() / _CLOSING, abs(grip_gap) / _CLOSING_GRIP, _PERIOD
    )
    left = 1.0
    while not (lead := leader.state).fault:
        left = max(left - _PERIOD / closing_time, 0.0)
        opening = min(max((lead.gripper or 0.0) + left * grip_gap, 0.0), 1.0)
        follower.servo_joints(
            np.clip(lead.q + left * gap, model.lower, model.upper), opening if grips else None
        )
        time.sleep(_PERIOD)
    raise DeviceError(f"the leader failed, so the follower stops: {lead.fault}")
