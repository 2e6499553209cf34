"""How a built arm differs from its drawing, in terms that no choice of link frames affects."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from armctl.kinematics.axes import joint_frames
from armctl.kinematics.chain import Chain
from armctl.kinematics.rotations import Z, from_axis_angle

Shift = tuple[float, float, float]  # Metres along the base axes, with the drawn arm at zero.

NO_SHIFT = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class Corrections:
    trims: Mapping[str, float] = field(default_factory=dict)  # A joint's true value at its 0.
    shifts: Mapping[str, Shift] = field(default_factory=dict)  # Of a joint and all beyond it.
    tool_shift: Shift = NO_SHIFT

    def applied_to(self, chain: Chain) -> Chain:
        *frames, tool_frame = joint_frames(chain, np.zeros(len(chain.driven)))
        joints = []
        for joint, frame in zip(chain.joints, frames, strict=True):
            trim, change = self.trims.get(joint.name, 0.0), np.eye(4)
            change[:3, :3] = from_axis_angle(Z, trim * joint.turn)
            change[:3, 3] = frame[:3, :3].T @ self.shifts.get(joint.name, NO_SHIFT)
            change[2, 3] += trim * joint.slide
            joints.append(replace(joint, origin=joint.origin @ change))
        change = np.eye(4)
        change[:3, 3] = tool_frame[:3, :3].T @ self.tool_shift
        return replace(chain, joints=tuple(joints), tool=chain.tool @ change)
