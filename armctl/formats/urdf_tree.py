"""Finding the arm in a URDF's tree of links, which also holds fingers and stray frames."""

import re
from xml.etree.ElementTree import Element

from armctl.errors import suggest

MAX_LINKS = 2000

_TOOL_NAME = re.compile(r"(^|[^a-z])(tool0?|tcp|ee|eef|end_?effector|gripper_frame|tip)([^a-z]|$)")
_FINGER_NAME = re.compile(r"finger|jaw|claw|gripper|knuckle")


def link_of(joint: Element, end: str) -> str:
    element = joint.find(end)
    name = None if element is None else element.get("link")
    if not name:
        raise ValueError(f"joint {joint.get('name')!r} has no <{end} link=...>. Add it")
    return name


class Tree:
    """The links of a robot, each hanging from its parent by one joint. Raises ValueError."""

    def __init__(self, robot: Element) -> None:
        joints = robot.findall("joint")
        if not 0 < len(joints) <= MAX_LINKS:
            raise ValueError(f"it has {len(joints)} joints, and must have 1 to {MAX_LINKS}")
        if len({joint.get("name") for joint in joints} - {None}) < len(joints):
            raise ValueError("every joint needs a name of its own")
        self._above: dict[str, Element] = {}
        self._below: dict[str, list[Element]] = {}
        for joint in joints:
            child = link_of(joint, "child")
            if self._above.setdefault(child, joint) is not joint:
                raise ValueError(f"link {child!r} has two parents, but URDF describes only trees")
            self._below.setdefault(link_of(joint, "parent"), []).append(joint)
        self._links = list(self._below | self._above)

    def joints_between(self, base: str | None, tip: str | None) -> list[Element]:
        for link in (base, tip):
            if link is not None and link not in self._links:
                raise ValueError(f"there is no link {link!r}. {suggest(link, self._links)}")
        link = tip or self._find_tip(base or self._find_base())
        path: list[Element] = []
        while link != base and link in self._above:
            path.append(self._above[link])
            link = link_of(path[-1], "parent")
            if len(path) > len(self._above):
                raise ValueError(
                    f"link {link!r} is its own ancestor, but URDF describes only trees"
                )
        if base is not None and link != base:
            raise ValueError(f"the tip {tip!r} does not hang from the base {base!r}")
        return path[::-1]

    def _find_base(self) -> str:
        roots = [link for link in self._below if link not in self._above]
        if len(roots) != 1:
            raise ValueError(
                f"it has {len(roots)} root links; name one as base=: {', '.join(roots)}"
            )
        return roots[0]

    def _find_tip(self, base: str) -> str:
        """Return the one link at the arm's end, or the one there that is named like a tool."""
        depths, parents = {base: 0}, set()
        unvisited = [base]
        while unvisited:
            link = unvisited.pop()
            for joint in self._below.get(link, []):
                child = link_of(joint, "child")
                if child not in depths and not self._is_finger(joint):
                    depths[child] = depths[link] + (joint.get("type") != "fixed")
                    parents.add(link)
                    unvisited.append(child)
        deepest = max(depths.values())
        leaves = [link for link in depths if link not in parents]
        branches = {self._last_mover(link, base) for link in leaves}
        ends = [link for link in leaves if depths[link] == deepest]
        tools = [link for link in ends if _TOOL_NAME.search(link.lower())]
        if len(tools or ends) == 1 and not self._forks(branches, (tools or ends)[0], base):
            return (tools or ends)[0]
        raise ValueError(
            f"the tool could be on several links; name one as tip=: {', '.join(leaves)}"
        )

    def _is_finger(self, joint: Element) -> bool:
        """Say whether a joint moves a finger: it is named so, and carries no tool frame."""
        name = f"{joint.get('name')} {link_of(joint, 'child')}".lower()
        moving_part = re.search(r"finger|jaw|moving|left|right|gear|prop|pivot", name)
        is_hand = _FINGER_NAME.search(joint.get("name", "").lower()) or (
            _FINGER_NAME.search(name) and moving_part
        )
        return joint.get("type") != "fixed" and bool(is_hand)

    def _last_mover(self, link: str, base: str) -> str:
        while link != base and self._above[link].get("type") == "fixed":
            link = link_of(self._above[link], "parent")
        return link

    def _forks(self, movers: set[str], link: str, base: str) -> bool:
        """Say whether some moving link lies off the way from the base to this link."""
        while link != base:
            movers = movers - {link}
            link = link_of(self._above[link], "parent")
        return bool(movers - {base})
