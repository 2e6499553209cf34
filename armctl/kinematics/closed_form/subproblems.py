"""One joint at a time: where it carries a point, and which values bring a point somewhere.

Where no value is exact these return the nearest, and where any value will do, NaN.
"""

import math

from armctl.kinematics.jit import part
from armctl.kinematics.vectors import ZERO, Vec, across, add, cos_sin, cross, dot, mix, scale, sub

Line = tuple[Vec, Vec, bool]  # A joint's unit axis, a point on it, and whether it slides.
Surface = tuple[float, Vec]  # (k, n): the planes or spheres on which k |z|^2 + n.z is constant.


@part
def reverse(line: Line) -> Line:
    return scale(line[0], -1.0), line[1], line[2]


@part
def through_origin(line: Line) -> Line:
    """Return the line that acts on directions as this one does on points."""
    return line[0], ZERO, line[2]


@part
def spin(line: Line, cosine: float, sine: float, a: Vec) -> Vec:
    """Turn a direction about a line. A slide leaves it alone."""
    if line[2]:
        return a
    axis = line[0]
    return mix(mix(a, cosine, cross(axis, a), sine), 1.0, axis, dot(axis, a) * (1.0 - cosine))


@part
def move(line: Line, value: float, point: Vec) -> Vec:
    """Return where a joint's value carries a point."""
    if line[2]:
        return mix(point, 1.0, line[0], value)
    cosine, sine = cos_sin(value)
    return add(line[1], spin(line, cosine, sine, sub(point, line[1])))


@part
def level(surface: Surface, point: Vec) -> float:
    return surface[0] * dot(point, point) + dot(surface[1], point)


@part
def gradient(surface: Surface, point: Vec) -> Vec:
    return mix(point, 2.0 * surface[0], surface[1], 1.0)


@part
def carry(line: Line, start: Vec, end: Vec, blur: float) -> float:
    """Return the value that carries one point to another."""
    if line[2]:
        return dot(line[0], sub(end, start))
    a, b = across(sub(start, line[1]), line[0]), across(sub(end, line[1]), line[0])
    if dot(a, a) < blur * blur and dot(b, b) < blur * blur:
        return math.nan
    return math.atan2(dot(line[0], cross(a, b)), dot(a, b))


@part
def _slide_onto(line: Line, point: Vec, surface: Surface, gap: float) -> tuple[int, float, float]:
    slope = dot(gradient(surface, point), line[0])
    if surface[0] == 0.0:
        return 1, gap / slope, 0.0
    middle = -0.5 * slope / surface[0]
    half = math.sqrt(max(middle * middle + gap / surface[0], 0.0))
    return 2, middle + half, middle - half


@part
def meet(
    line: Line, point: Vec, surface: Surface, goal: Vec, blur: float
) -> tuple[int, float, float]:
    """Return how many values carry a point onto the surface that holds `goal`, and those values."""
    gap = level(surface, goal) - level(surface, point)
    if line[2]:
        return _slide_onto(line, point, surface, gap)
    radius, slope = across(sub(point, line[1]), line[0]), gradient(surface, line[1])
    a, b = dot(slope, radius), dot(slope, cross(line[0], radius))  # a cos + b sin = a + gap
    amplitude = math.sqrt(a * a + b * b)
    if amplitude < blur and abs(gap) < 2.0 * blur:
        return 1, math.nan, math.nan
    middle = math.atan2(b, a)
    half = math.acos(min(max((a + gap) / max(amplitude, 1e-300), -1.0), 1.0))
    return 2, middle + half, middle - half
