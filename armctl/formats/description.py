"""All that an arm file says, checked and in SI units."""

import math
from dataclasses import dataclass, replace

import numpy as np

from armctl.errors import suggest
from armctl.formats.schema import (
    ArmFile,
    BusSection,
    GripperSection,
    JointSection,
    WorkspaceSection,
)
from armctl.formats.servo import GRIPPER, Servo
from armctl.formats.units import Kind, quantity, refuse_bare_degrees
from armctl.kinematics.arrays import Array, unit
from armctl.kinematics.chain import Chain, Joint, Limits
from armctl.kinematics.model import Model
from armctl.kinematics.rotations import pose
from armctl.kinematics.workspace import Workspace

_TOLERANCE = {"rad": math.radians(5), "m": 0.005}  # Hobby servos sag 2 to 3 degrees under load.
_LARGEST_ARM = 50.0  # Metres. Anything longer was probably typed in millimetres.
_MOST_TRAVEL = 100 * math.tau


@dataclass(frozen=True)
class Description:
    name: str
    model: Model
    bus: BusSection
    servos: tuple[Servo, ...]  # One for each joint, then the gripper's if there is one.
    squeeze: float
    poses: dict[str, Array]  # Always "home" and "park".
    workspace: Workspace
    summary: str
    unconfirmed: str
    notes: tuple[str, ...]

    @property
    def has_gripper(self) -> bool:
        return self.servos[-1].is_gripper


def describe(name: str, chain: Chain, file: ArmFile) -> Description:
    """Combine a chain with the rest of its file. Raises ValueError."""
    sections = _joint_sections(chain, file)
    chain = chain.with_limits({j.name: _limits(j, sections[j.name]) for j in chain.driven})
    if file.tool:
        approach = unit(file.tool.approach, 3, "tool.approach")
        chain = replace(chain, tool=pose(file.tool.xyz, file.tool.rpy), approach=approach)
    model = Model(chain)
    servos = [_servo(joint, sections[joint.name], i + 1) for i, joint in enumerate(chain.driven)]
    if file.gripper:
        servos.append(_gripper(file.gripper, len(servos) + 1))
    _check_servos(servos)
    poses = _poses(model, file)
    radii = [sections.get(joint.name, JointSection()).radius for joint in chain.joints]
    return Description(
        name=name,
        model=model,
        bus=file.bus,
        servos=tuple(servos),
        squeeze=(file.gripper or GripperSection()).squeeze,
        poses=poses,
        workspace=_workspace(file.workspace, radii, poses),
        summary=file.description,
        unconfirmed=file.unconfirmed,
        notes=tuple(_guesses(chain, sections)),
    )


def _joint_sections(chain: Chain, file: ArmFile) -> dict[str, JointSection]:
    """Return each joint's section. Names match in any case, since variables have none."""
    sections = {joint.name: JointSection() for joint in chain.joints}
    folded = {name.lower(): name for name in sections}
    for key, section in file.joints.items():
        name = key if key in sections else folded.get(key.lower())
        if name is None:
            hint = (
                "The gripper has its own table, [gripper]."
                if key == GRIPPER
                else suggest(key, sections)
            )
            raise ValueError(f"[joints.{key}] names no joint of the model. {hint}")
        sections[name] = sections[name].model_copy(update=section.model_dump(exclude_unset=True))
    return sections


def _guesses(chain: Chain, sections: dict[str, JointSection]) -> list[str]:
    """Say which limits neither the model's file nor the arm file gives, and what looks wrong."""
    notes = []
    if chain.size > _LARGEST_ARM:
        notes.append(
            f"the arm is {chain.size:.0f} m long. Bare lengths are metres: give their unit if not."
        )
    for key in ("limits", "max_velocity"):
        names = [
            joint.name
            for joint in chain.driven
            if key in joint.guessed and getattr(sections[joint.name], key) is None
        ]
        if names:
            notes.append(
                f"no usable {key} for {', '.join(names)}, so cautious ones apply. "
                "Set them in an arm file."
            )
    return notes


def joint_quantity(joint: Joint, value: object, key: str, per_second: int = 0) -> float:
    try:
        if joint.turn and not joint.slide and not per_second:  # A screw may turn many times.
            refuse_bare_degrees(value, most=4 * math.tau)
        return quantity(value, Kind.ANGLE if joint.turn else Kind.LENGTH, per_second)
    except ValueError as error:
        raise ValueError(f"{key} of joint {joint.name!r}: {error}") from None


def _positive(joint: Joint, section: JointSection, key: str, per_second: int = 0) -> float | None:
    if getattr(section, key) is None:
        return None
    value = joint_quantity(joint, getattr(section, key), key, per_second)
    if not 1e-5 <= value <= 1e5:
        raise ValueError(f"{key} of joint {joint.name!r} must be from 0.00001 to 100000")
    return value


def _limits(joint: Joint, section: JointSection) -> Limits:
    lower, upper = joint.limits.lower, joint.limits.upper
    if section.limits:
        lower, upper = (joint_quantity(joint, end, "limits") for end in section.limits)
        if not 0 < upper - lower <= _MOST_TRAVEL:
            raise ValueError(f"limits of joint {joint.name!r} must rise, by at most 100 turns")
    return Limits(
        lower,
        upper,
        _positive(joint, section, "max_velocity", 1) or joint.limits.velocity,
        _positive(joint, section, "max_acceleration", 2) or joint.limits.acceleration,
        _positive(joint, section, "max_jerk", 3) or joint.limits.jerk,
    )


def _servo(joint: Joint, section: JointSection, default_id: int) -> Servo:
    return Servo(
        name=joint.name,
        id=default_id if section.id is None else section.id,
        model=section.servo,
        zero=section.zero,
        sign=section.sign,
        scale=section.scale,
        range=section.range,
        middle=joint_quantity(joint, section.middle, "middle"),
        travel=(joint.limits.lower, joint.limits.upper),
        max_velocity=joint.limits.velocity,
        tolerance=_positive(joint, section, "tolerance") or _TOLERANCE[joint.unit],
        unit=joint.unit,
    )


def _gripper(section: GripperSection, default_id: int) -> Servo:
    servo = Servo(
        name=GRIPPER,
        id=default_id if section.id is None else section.id,
        model=section.servo,
        sign=section.sign,
        range=section.range,
        max_velocity=section.max_velocity,
    )
    if section.closed is None and section.open is None:
        return servo
    if section.closed is None or section.open is None or abs(section.open - section.closed) < 1:
        raise ValueError("[gripper] needs both closed and open, and they must differ")
    stroke = section.open - section.closed
    return replace(servo, zero=section.closed, scale=abs(stroke), sign=1 if stroke > 0 else -1)


def _check_servos(servos: list[Servo]) -> None:
    owners: dict[int, Servo] = {}
    for servo in servos:
        if (owner := owners.setdefault(servo.id, servo)) is not servo:
            raise ValueError(
                f"{owner.name!r} and {servo.name!r} both have id {servo.id}. Change one"
            )
        if servo.range and servo.range[0] >= servo.range[1]:
            raise ValueError(f"the range of {servo} must have its lower end first")


def _poses(model: Model, file: ArmFile) -> dict[str, Array]:
    poses = {}
    for name, values in file.poses.items():
        if len(values) != model.dof:
            raise ValueError(
                f"pose {name!r} needs one value for each of {', '.join(model.joint_names)}"
            )
        pairs = zip(model.chain.driven, values, strict=True)
        poses[name] = np.array([joint_quantity(j, value, f"pose {name!r}") for j, value in pairs])
    # A file that narrows a preset's limits keeps the nearest poses that it still allows.
    poses.setdefault("home", np.zeros(model.dof))
    poses.setdefault("park", poses["home"])
    return {name: np.clip(q, model.lower, model.upper) for name, q in poses.items()}


def _workspace(section: WorkspaceSection, radii: list[float], poses: dict[str, Array]) -> Workspace:
    return Workspace(
        floor=section.floor,
        box=(section.box.min, section.box.max) if section.box else None,
        keep_out=tuple((box.min, box.max) for box in section.keep_out),
        radii=tuple(radii),
        own_poses=(poses["home"], poses["park"]),
    )
