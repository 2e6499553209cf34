"""Damped least squares by Cholesky's method: at this size a LAPACK call costs more than the sum."""

import math

from armctl.kinematics.arrays import Array
from armctl.kinematics.jit import part


@part
def dot6(a: Array, b: Array) -> float:
    return float(a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4] + a[5] * b[5])


@part
def factorise(twists: Array, damping: float, lower: Array) -> None:
    """Fill `lower` with L, where L L' = J' J + damping I. Its diagonal is stored inverted."""
    for i in range(len(twists)):
        for j in range(i + 1):
            total = dot6(twists[i], twists[j])
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = total * lower[j, j]
            else:
                lower[i, i] = 1.0 / math.sqrt(max(total, 0.0) + damping)


@part
def substitute(lower: Array, x: Array) -> None:
    """Replace x by the solution of L L' solution = x."""
    for i in range(len(x)):
        total = x[i]
        for k in range(i):
            total -= lower[i, k] * x[k]
        x[i] = total * lower[i, i]
    for i in range(len(x) - 1, -1, -1):
        total = x[i]
        for k in range(i + 1, len(x)):
            total -= lower[k, i] * x[k]
        x[i] = total * lower[i, i]


@part
def copy_into(destination: Array, source: Array) -> None:
    """Copy a row. numba takes seconds to compile `destination[:] = source`."""
    for i in range(len(source)):
        destination[i] = source[i]
