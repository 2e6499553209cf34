"""The names of topics."""

import re

ALL = "all"
EVERY_ESTOP = f"armctl/{ALL}/cmd/estop"
ONLINE, OFFLINE = "online", "offline"

_NAME = re.compile(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,63}")


def check_name(name: str) -> str:
    """Return an arm's name, if it can be one level of a topic and nothing more."""
    if not isinstance(name, str) or not _NAME.fullmatch(name) or name == ALL:
        raise ValueError(
            f"{name!r} cannot name an arm: use up to 64 letters, digits, dots, - and _, but not 'all'"
        )
    return name


def topic(name: str, *levels: str) -> str:
    return "/".join(("armctl", name, *levels))
