"""Verbs that move an arm."""

from typing import Annotated

from typer import Option

from armctl.cli import options
from armctl.cli.options import (
    ArmName,
    Base,
    CalibrationFile,
    DryRun,
    Joints,
    Json,
    Pitch,
    Port,
    Rpy,
    Tip,
    To,
    Yaw,
    show,
    show_joints,
)
from armctl.cli.output import print_json
from armctl.formats.units import Kind


def move(
    arm: ArmName,
    to: To = None,
    joints: Joints = None,
    rpy: Rpy = None,
    pitch: Pitch = None,
    yaw: Yaw = None,
    linear: Annotated[bool, Option("--linear", help="Move the tool in a straight line.")] = False,
    speed: Annotated[str, Option(help="The tool's speed along a line, such as `50mm/s`.")] = "0.1",
    port: Port = None,
    calibration: CalibrationFile = None,
    dry_run: DryRun = False,
    base: Base = None,
    tip: Tip = None,
    json: Json = False,
) -> None:
    """Make one move, and leave the arm holding there."""
    from armctl.control import commands
    from armctl.control.arm import check_speed
    from armctl.control.connection import connection_to, set_up
    from armctl.control.planning import Planning
    from armctl.formats.arm_file import read_arm
    from armctl.kinematics.target import as_target

    if (to is None) == (joints is None) or (joints and (rpy or pitch or yaw)):
        raise ValueError("give either --to, with any orientation, or --joints.")
    description = read_arm(arm, base, tip)
    model, home = description.model, description.poses["home"]
    command: commands.Move
    if to is None:
        q = model.joint_values(options.joint_values(model, joints or ""), home)
        goal, command = as_target(model.fk(q)), commands.MoveJoints(q)
    else:
        goal = as_target(options.target(model, to, rpy, pitch, yaw))
        command = commands.MoveTo(goal)
        model.ik(goal, home)  # What no start could reach is refused before any torque.
    if linear:
        command = commands.FollowPath(
            [goal], check_speed(options.value(speed, Kind.LENGTH, "--speed", 1))
        )
    setup = set_up(description, port, calibration)
    if dry_run:
        trajectory = Planning(description, model).plan(command, home)
        end, duration = trajectory.end, trajectory.duration
    else:
        with connection_to(setup) as connected:
            start = connected.state.t
            connected.perform(command)
            end, duration = connected.state.q, connected.state.t - start
    position = model.fk(end)[:3, 3]
    if json:
        return print_json(position=position, q=end, duration=duration)
    where = "A dry run from home" if dry_run else f"The arm on {setup.port.name}"
    print(f"{where} reached {','.join(show(x, 'm', 1) for x in position)} in {duration:.2f} s.")
    print("joints:", show_joints(model, end.tolist()))
    return None
