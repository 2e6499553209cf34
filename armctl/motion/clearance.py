"""Kernels that measure how far an arm is from each of its boundaries.

A link is a capsule from one joint's origin to the next. The first link stands on the base plane,
and the last ends at the tool point.
"""

import math

import numpy as np

from armctl.kinematics.arrays import Array
from armctl.kinematics.forward import fixed_frame, next_frame
from armctl.kinematics.jit import allocating_kernel, long_kernel, part
from armctl.kinematics.vectors import Vec, dot, mix, norm, store_vec, sub, vec_at

# Columns of a boundary. Its margin is a distance less THICKNESS.
KIND, FIRST, SECOND, THICKNESS, NEAR, FAR = 0, 1, 2, 3, 4, 7
JOINT = 0  # Joint FIRST, times SECOND.
PLANE = 1  # Point FIRST along the normal NEAR.
BOX = 2  # The link from point FIRST to the box from NEAR to FAR.
LINKS = 3  # The link from point FIRST to the link from point SECOND.

_GOLDEN = (math.sqrt(5) - 1) / 2


@part
def _fill_points(chain: Array, q: Array, tip_radius: float, points: Array) -> None:
    """Fill in the foot, each joint, the centre of the last capsule's cap, and the tool point."""
    frame = fixed_frame(chain[0])
    store_vec(points[0], 0, (frame[3][0], frame[3][1], min(frame[3][2], 0.0)))
    for joint in range(len(chain) - 1):
        store_vec(points[joint + 1], 0, frame[3])
        frame = next_frame(frame, chain, joint, q)
    last_link = sub(frame[3], vec_at(points[-3], 0))
    # The cap stops short, as fingers taper: the tool point may touch a surface at a slant.
    back = min(2.0 * tip_radius / max(norm(last_link), 1e-9), 1.0)
    store_vec(points[-2], 0, mix(frame[3], 1.0, last_link, -back))
    store_vec(points[-1], 0, frame[3])


@part
def _point_to_box(point: Vec, near: Vec, far: Vec) -> float:
    """Return the distance to a box, negative inside it."""
    x = max(near[0] - point[0], point[0] - far[0])
    y = max(near[1] - point[1], point[1] - far[1])
    z = max(near[2] - point[2], point[2] - far[2])
    return norm((max(x, 0.0), max(y, 0.0), max(z, 0.0))) + min(max(x, max(y, z)), 0.0)


@part
def _link_to_box(start: Vec, end: Vec, near: Vec, far: Vec) -> float:
    """The distance is convex along the link, so a golden-section search finds its least."""
    low, high, least = 0.0, 1.0, np.inf
    for _ in range(30):
        left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
        at_left = _point_to_box(mix(start, 1.0 - left, end, left), near, far)
        at_right = _point_to_box(mix(start, 1.0 - right, end, right), near, far)
        low, high = (low, right) if at_left < at_right else (left, high)
        least = min(at_left, at_right)
    return least


@part
def _share(numerator: float, denominator: float) -> float:
    return min(max(numerator / max(denominator, 1e-18), 0.0), 1.0)


@part
def _link_to_link(start: Vec, end: Vec, other_start: Vec, other_end: Vec) -> float:
    u, v, w = sub(end, start), sub(other_end, other_start), sub(start, other_start)
    uu, uv, vv, uw, vw = dot(u, u), dot(u, v), dot(v, v), dot(u, w), dot(v, w)
    s = _share(uv * vw - vv * uw, uu * vv - uv * uv)
    t = _share(uv * s + vw, vv)
    s = _share(uv * t - uw, uu)
    return norm(mix(mix(w, 1.0, u, s), 1.0, v, -t))


@part
def _distance(boundary: Array, q: Array, points: Array) -> float:
    kind, first = boundary[KIND], int(boundary[FIRST])
    if kind == JOINT:
        return float(q[first] * boundary[SECOND])
    start = vec_at(points[first], 0)
    if kind == PLANE:
        return dot(start, vec_at(boundary, NEAR))
    end = vec_at(points[first + 1], 0)
    if kind == BOX:
        return _link_to_box(start, end, vec_at(boundary, NEAR), vec_at(boundary, FAR))
    second = int(boundary[SECOND])
    return _link_to_link(start, end, vec_at(points[second], 0), vec_at(points[second + 1], 0))


@allocating_kernel
def margins_at(chain: Array, boundaries: Array, tip_radius: float, q: Array) -> Array:
    points, margins = np.empty((len(chain) + 2, 3)), np.empty(len(boundaries))
    _fill_points(chain, q, tip_radius, points)
    for i in range(len(boundaries)):
        margins[i] = _distance(boundaries[i], q, points) - boundaries[i, THICKNESS]
    return margins


@long_kernel
def first_breach(
    chain: Array, boundaries: Array, tip_radius: float, rows: Array, least: Array, steps: Array
) -> tuple[int, int]:
    """Walk straight from row to row in so many steps. Return the first row and boundary breached."""
    q = np.empty(rows.shape[1])
    for row in range(1, len(rows)):
        for step in range(1, int(steps[row - 1]) + 1):
            for i in range(len(q)):
                q[i] = rows[row - 1, i] + (rows[row, i] - rows[row - 1, i]) * step / steps[row - 1]
            margins = margins_at(chain, boundaries, tip_radius, q)
            for i in range(len(margins)):
                if not margins[i] >= least[i]:
                    return row, i
    return -1, -1
