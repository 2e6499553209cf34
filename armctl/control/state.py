"""What a caller can see of an arm."""

from dataclasses import dataclass
from typing import Literal

from armctl.kinematics.arrays import Array

Mode = Literal["idle", "moving", "streaming", "stopping", "fault", "released"]


@dataclass(frozen=True, eq=False)
class State:
    """One tick's snapshot."""

    t: float  # Seconds since connecting.
    mode: Mode
    q: Array  # Measured, or commanded where `measured` is false.
    q_cmd: Array
    pose: Array  # Of the tool, at q.
    gripper: float | None  # 0 is closed and 1 open; None without a gripper.
    measured: bool
    fault: str | None
    limited_by: str | None
