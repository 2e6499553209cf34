"""The verb that starts an arm file."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from armctl.cli import options
from armctl.cli.options import Base, Tip
from armctl.errors import ConfigError, suggest
from armctl.formats.text import write_file
from armctl.formats.units import Kind

if TYPE_CHECKING:
    from armctl.kinematics.chain import Joint

_REST = """
# [gripper]             # Or a pen's lift, with closed as down.
# id = {next_id}
# closed = 1100         # Device units.
# open = 1500

# [tool]
# xyz = [0, 0, "20mm"]  # The tool point, in the last link's frame.

[poses]
home = [{home}]
# park = [{home}]  # Where it rests. Servos with no feedback are taken to start here.

[workspace]
# floor = 0
# keep_out = [{{ min = [-0.1, 0.2, 0], max = [0.1, 0.3, 0.2] }}]
"""


def new(
    source: Annotated[Path | None, Argument(help="A .urdf, .xacro or DH .csv.")] = None,
    links: Annotated[
        str | None, Option(help="Or a planar arm's link lengths, such as `80mm,80mm`.")
    ] = None,
    out: Annotated[
        Path, Option(help="The file to write. An existing one is never replaced.")
    ] = Path("arm.toml"),
    protocol: Annotated[
        str, Option(help="The servos' protocol; `generic` is only emulated.")
    ] = "generic",
    modified: Annotated[
        bool, Option("--modified", help="The DH table is in the modified convention.")
    ] = False,
    base: Base = None,
    tip: Tip = None,
) -> None:
    """Write a commented arm file from a URDF, a DH table or link lengths."""
    import tomlkit

    from armctl.devices.protocols import DRIVERS
    from armctl.formats.geometry import read_chain
    from armctl.formats.schema import FORMAT, ModelSection

    if (source is None) == (links is None):
        raise ValueError("give either a URDF or DH file, or --links.")
    if protocol not in DRIVERS:
        raise ValueError(f"there is no protocol {protocol!r}. {suggest(protocol, DRIVERS)}")
    if out.exists() or out.suffix != ".toml":
        raise ConfigError(
            f"{out} exists, or does not end in .toml. Choose another name with --out."
        )
    keys = {
        key: value for key, value in (("base", base), ("tip", tip), ("modified", modified)) if value
    }
    if source:
        kind = "urdf" if source.suffix.lower() in (".urdf", ".xacro") else "dh"
        chain = read_chain(ModelSection.model_validate({kind: str(source)} | keys))
        model = tomlkit.dumps({kind: Path(os.path.relpath(source, out.parent)).as_posix()} | keys)
    else:
        lengths = options.values(
            links or "", [Kind.LENGTH] * ((links or "").count(",") + 1), "--links"
        )
        if not all(0 < length < 20 for length in lengths):
            raise ValueError(
                "--links must be from 0 to 20 m each. Give their unit, as in 80mm,80mm."
            )
        chain = read_chain(ModelSection.model_validate({"rows": [{"a": a} for a in lengths]}))
        model = (
            "rows = ["
            + ", ".join(f'{{ a = "{options.show(a, "m", 6)}" }}' for a in lengths)
            + "]\n"
        )
    bent = 0.0 if source else 1.0  # Stretched out, a planar arm is singular.
    home = [
        _quantity(min(max(bent * (i > 0), j.limits.lower), j.limits.upper), j)
        for i, j in enumerate(chain.driven)
    ]
    write_file(
        out,
        f"# Bare numbers are metres, radians and seconds.\nformat = {FORMAT}\n\n[model]\n{model}\n"
        f'[bus]\nprotocol = "{protocol}"  # One of {", ".join(DRIVERS)}.\n# port = "/dev/ttyACM0"\n\n'
        "# `armctl calibrate` adds each joint's zero, sign and range.\n"
        + "\n".join(
            _joint(joint, tomlkit.key(joint.name).as_string(), i + 1)
            for i, joint in enumerate(chain.driven)
        )
        + _REST.format(next_id=len(chain.driven) + 1, home=", ".join(home)),
    )
    print(f"Wrote {out}. Check its ids and limits, then try `armctl info {out}`.")


def _quantity(value: float, joint: Joint, rate: str = "") -> str:
    return f'"{options.show(value, joint.unit, 4)}{rate}"'


def _joint(joint: Joint, key: str, servo_id: int) -> str:
    limits, guess = joint.limits, "  # A cautious guess: check it."
    speed = _quantity(limits.velocity, joint, "/s")
    return (
        f"[joints.{key}]\nid = {servo_id}  # Its bus id, channel or pin.\n"
        f"limits = [{_quantity(limits.lower, joint)}, {_quantity(limits.upper, joint)}]"
        f"{guess * ('limits' in joint.guessed)}\n"
        f"max_velocity = {speed}{guess * ('max_velocity' in joint.guessed)}\n"
        f"max_acceleration = {_quantity(limits.acceleration, joint, '/s^2')}\n"
        '# radius = "15mm"  # Of its link, for collision checks.\n'
    )
