"""The third of three joints that place a point, where the first two share no invariant surface."""

import math

import numpy as np

from armctl.kinematics.arrays import Array
from armctl.kinematics.closed_form.subproblems import Line, Surface, gradient, level, move
from armctl.kinematics.vectors import Vec, across, cross, dot, mix, sub

_ANGLES = np.arange(5) * math.tau / 5
_DOUBLE = 1e-6
_NEARLY_REAL = 0.2  # Rounding can split a double root into a complex pair; polishing decides.


def mismatch(middle: Line, point: Vec, goal: Vec, one: Surface, other: Surface) -> float:
    """Return zero if the middle joint can carry a point onto both surfaces that hold the goal."""
    axis = middle[0]
    if middle[2]:
        slid = move(middle, (level(one, goal) - level(one, point)) / dot(one[1], axis), point)
        return level(other, slid) - level(other, goal)
    radius = across(sub(point, middle[1]), axis)
    centre, squared = sub(point, radius), dot(radius, radius)
    gaps = [level(s, centre) + s[0] * squared - level(s, goal) for s in (one, other)]
    slopes = [across(gradient(s, middle[1]), axis) for s in (one, other)]
    needed, area = mix(slopes[1], gaps[0], slopes[0], -gaps[1]), cross(*slopes)
    return dot(needed, needed) - squared * dot(area, area)


def third_values(
    middle: Line, third: Line, point: Vec, goal: Vec, one: Surface, other: Surface
) -> Array:
    """Return the roots of the mismatch, a quartic that five samples determine.

    For a turning joint it is a quartic in exp(i q), so no root is lost at 180 degrees.
    """
    at = _ANGLES - math.pi if third[2] else _ANGLES
    samples = np.array([mismatch(middle, move(third, x, point), goal, one, other) for x in at])
    if np.abs(samples).max() < 1e-13:
        return np.array([math.nan])
    if third[2]:
        coefficients = np.linalg.solve(np.vander(at), samples)
    else:
        coefficients = np.fft.fft(samples)[[2, 1, 0, -1, -2]]
    coefficients[np.abs(coefficients) < 1e-12 * np.abs(coefficients).max()] = 0.0
    roots = np.roots(coefficients)
    twins = np.abs(roots[:, None] - roots) < _DOUBLE
    roots = twins @ roots / twins.sum(axis=1)  # Rounding splits a double root evenly about it.
    if not third[2]:
        roots = -1j * np.log(roots[roots != 0].astype(complex))
    return np.array(roots.real[np.abs(roots.imag) < _NEARLY_REAL])
