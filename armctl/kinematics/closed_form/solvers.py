"""The two closed forms: decoupled arms, and arms with three parallel axes."""

from typing import Any

import numpy as np

from armctl.kinematics.arrays import Array
from armctl.kinematics.closed_form.subproblems import (
    Line,
    Surface,
    carry,
    meet,
    move,
    reverse,
    spin,
    through_origin,
)
from armctl.kinematics.jit import kernel, part
from armctl.kinematics.vectors import (
    Frame,
    Vec,
    add,
    compose,
    cos_sin,
    frame_of,
    perpendicular,
    rotate,
    scale,
    sub,
    unrotate,
    vec_at,
)

# What a solver knows of an arm. Lengths are in units of the arm's size, and joints in the order
# of solving: first those that place `centre`, then those that turn about it.
PLAN = np.dtype(
    [
        ("axes", float, (6, 3)),
        ("points", float, (6, 3)),
        ("slides", np.intp, 6),
        ("columns", np.intp, 6),  # Where each joint's value goes in q.
        ("placing", np.intp),
        ("turning", np.intp),
        ("centre", float, 3),
        ("shared", float, 4),  # A surface that the first two placing joints both keep.
        ("kept", float, 4),  # A surface that the first keeps and the second crosses.
        ("inward", bool),  # The placing joints are solved last to first.
        ("backward", bool),  # The whole chain is solved from the tool to the base.
        ("zero_inverse", float, (4, 4)),
        ("size", float),
        ("blur", float),  # A joint with less effect than this is taken to be free.
    ],
    align=True,
)
Plan = Any  # One record of PLAN. Kernels take it in an array, which numba unpacks ten times faster.


@part
def line_of(plan: Plan, joint: int) -> Line:
    slides = plan["slides"][joint] == 1
    return vec_at(plan["axes"][joint], 0), vec_at(plan["points"][joint], 0), slides


@part
def surface_of(numbers: Array) -> Surface:
    return numbers[0], vec_at(numbers, 1)


@part
def displacement(plan: Plan, pose: Array) -> Frame:
    """Return the product of all the joints' motions."""
    x, y, z, origin = compose(frame_of(pose), frame_of(plan["zero_inverse"]))
    moved = x, y, z, scale(origin, 1.0 / plan["size"])
    if not plan["backward"]:
        return moved
    rows = (x[0], y[0], z[0]), (x[1], y[1], z[1]), (x[2], y[2], z[2])
    return rows[0], rows[1], rows[2], scale(unrotate(moved, moved[3]), -1.0)


@part
def placing_problem(plan: Plan, moved: Frame) -> tuple[Line, Line, Line, Vec, Vec]:
    """Return three joints, the point that they carry, and where it must go."""
    centre = vec_at(plan["centre"], 0)
    goal = add(moved[3], rotate(moved, centre))
    first, second, third = line_of(plan, 0), line_of(plan, 1), line_of(plan, 2)
    if plan["inward"]:
        return reverse(third), reverse(second), reverse(first), goal, centre
    return first, second, third, centre, goal


@part
def _emit(plan: Plan, values: Array, rows: Array, count: int) -> int:
    for joint in range(len(values)):
        unit = plan["size"] if plan["slides"][joint] else 1.0
        rows[count, plan["columns"][joint]] = values[joint] * unit
    return count + 1


@part
def _undo(line: Line, value: float, a: Vec, b: Vec) -> tuple[Vec, Vec]:
    cosine, sine = cos_sin(-value)
    return spin(line, cosine, sine, a), spin(line, cosine, sine, b)


@part
def _turn_wrist(plan: Plan, moved: Frame, values: Array, rows: Array, count: int) -> int:
    """With the placing joints known, add a row for each way that the rest give the orientation."""
    placing, turning, blur = plan["placing"], plan["turning"], plan["blur"]
    if turning == 0:
        return _emit(plan, values, rows, count)
    last = through_origin(line_of(plan, placing + turning - 1))
    mark = perpendicular(last[0])
    axis_goal, mark_goal = rotate(moved, last[0]), rotate(moved, mark)
    for joint in range(placing):
        axis_goal, mark_goal = _undo(line_of(plan, joint), values[joint], axis_goal, mark_goal)
    first = through_origin(line_of(plan, placing))
    middle = through_origin(line_of(plan, placing + turning // 2))
    bends = (
        meet(middle, last[0], (0.0, first[0]), axis_goal, blur) if turning == 3 else (1, 0.0, 0.0)
    )
    for branch in range(bends[0]):
        axis, marked, bend = last[0], mark_goal, bends[2] if branch else bends[1]
        cosine, sine = cos_sin(bend)
        if turning == 3:
            values[placing + 1], axis = bend, spin(middle, cosine, sine, axis)
        if turning >= 2:
            values[placing] = carry(first, axis, axis_goal, blur)
            marked = spin(middle, cosine, -sine, move(first, -values[placing], marked))
        values[placing + turning - 1] = carry(last, mark, marked, blur)
        count = _emit(plan, values, rows, count)
    return count


@part
def _finish(
    plan: Plan, moved: Frame, third_value: float, values: Array, rows: Array, count: int
) -> int:
    """With the third placing joint known, add a row for each branch of the others."""
    placing, blur = plan["placing"], plan["blur"]
    first, second, third, point, goal = placing_problem(plan, moved)
    if placing == 3:
        values[0 if plan["inward"] else 2], point = third_value, move(third, third_value, point)
    seconds = (
        meet(second, point, surface_of(plan["kept"]), goal, blur) if placing >= 2 else (1, 0.0, 0.0)
    )
    for branch in range(seconds[0]):
        value, carried = seconds[2] if branch else seconds[1], point
        if placing >= 2:
            values[1], carried = value, move(second, value, point)
        if placing >= 1:
            values[2 if plan["inward"] else 0] = carry(first, carried, goal, blur)
        count = _turn_wrist(plan, moved, values, rows, count)
    return count


@kernel
def solve_decoupled(plans: Plan, pose: Array, roots: Array, rows: Array) -> int:
    """Fill rows for an arm whose last joints all turn about one point. Return how many.

    `roots` are the third placing joint's values, where only the quartic can give them.
    """
    plan = plans[0]
    moved, values, count = displacement(plan, pose), rows[-1], 0
    thirds = 1, 0.0, 0.0
    if not len(roots) and plan["placing"] == 3:
        _, _, third, point, goal = placing_problem(plan, moved)
        thirds = meet(third, point, surface_of(plan["shared"]), goal, plan["blur"])
    for branch in range(len(roots) or thirds[0]):
        value = roots[branch] if len(roots) else (thirds[2] if branch else thirds[1])
        count = _finish(plan, moved, value, values, rows, count)
    return count


@part
def _bend_planar(
    plan: Plan, goal: Vec, mark_goal: Vec, values: Array, rows: Array, count: int
) -> int:
    """Add a row for each way that the parallel joints carry a point of the last one's axis."""
    shoulder, elbow, wrist, blur = (
        line_of(plan, 1),
        line_of(plan, 2),
        line_of(plan, 3),
        plan["blur"],
    )
    mark = perpendicular(wrist[0])
    bends = meet(elbow, wrist[1], surface_of(plan["kept"]), goal, blur)
    for branch in range(bends[0]):
        values[2] = bends[2] if branch else bends[1]
        values[1] = carry(shoulder, move(elbow, values[2], wrist[1]), goal, blur)
        marked = move(through_origin(shoulder), -values[1], mark_goal)
        marked = move(through_origin(elbow), -values[2], marked)
        values[3] = carry(through_origin(wrist), mark, marked, blur)
        count = _emit(plan, values, rows, count)
    return count


@part
def _seen_by_parallel_joints(plan: Plan, moved: Frame, values: Array, point: Vec) -> Vec:
    """Return where the three parallel joints alone must carry a point."""
    for joint in range(4, len(values)):
        point = move(line_of(plan, joint), -values[joint], point)
    return move(line_of(plan, 0), -values[0], add(moved[3], rotate(moved, point)))


@kernel
def solve_parallel(plans: Plan, pose: Array, rows: Array) -> int:
    """Fill rows for five or six joints whose second to fourth axes are parallel. Return how many.

    Those three change neither their common direction nor any point's height along it.
    """
    plan = plans[0]
    moved, values, count = displacement(plan, pose), rows[-1], 0
    pan, wrist, fifth, blur = line_of(plan, 0), line_of(plan, 3), line_of(plan, 4), plan["blur"]
    normal, centre, sixth = wrist[0], vec_at(plan["centre"], 0), through_origin(line_of(plan, 5))
    pans = meet(reverse(pan), add(moved[3], rotate(moved, centre)), (0.0, normal), centre, blur)
    for side in range(pans[0]):
        values[0] = pans[2] if side else pans[1]
        seen = unrotate(moved, move(through_origin(pan), values[0], normal))
        rolls = (
            meet(sixth, seen, (0.0, fifth[0]), normal, blur) if len(values) == 6 else (1, 0.0, 0.0)
        )
        for flip in range(rolls[0]):
            rolled = seen
            if len(values) == 6:
                values[5] = rolls[2] if flip else rolls[1]
                rolled = move(sixth, values[5], seen)
            values[4] = carry(through_origin(fifth), rolled, normal, blur)
            goal = _seen_by_parallel_joints(plan, moved, values, wrist[1])
            mark = _seen_by_parallel_joints(
                plan, moved, values, add(wrist[1], perpendicular(normal))
            )
            count = _bend_planar(plan, goal, sub(mark, goal), values, rows, count)
    return count
