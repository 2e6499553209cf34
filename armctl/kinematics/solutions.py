"""From rough candidates to a list of distinct exact solutions, nearest the seed first."""

import math

import numpy as np

from armctl.kinematics.arrays import Array
from armctl.kinematics.descent import (
    CONVERGED,
    EXACT,
    LOWER,
    PERIOD,
    THOROUGH,
    UPPER,
    Problem,
    descend,
    distance,
    into_bounds,
    is_pinned,
    measure,
    new_problem,
)
from armctl.kinematics.forward import tool_frame
from armctl.kinematics.jit import kernel, long_kernel, part
from armctl.kinematics.linear import copy_into, factorise, substitute
from armctl.kinematics.residual import cost_of
from armctl.kinematics.vectors import Frame, frame_of

_ON_LIMIT = 3e-8  # Rounding may leave a joint that is on its limit this far beyond it.
_SAME_POINT, _SAME_FAMILY = 1e-5, 0.05  # Solutions closer than this in every joint are one.
_SINGULAR = 1e-10  # A joint motion that changes the cost by less than this is free.


@part
def _nearest_turns(bounds: Array, seed: Array, q: Array) -> float:
    """Give each joint its in-bounds value nearest the seed. Return the most that was cut off."""
    cut = 0.0
    for i in range(len(q)):
        low, high, period = bounds[LOWER, i], bounds[UPPER, i], bounds[PERIOD, i]
        value = q[i]
        if period > 0.0:
            value -= period * np.rint((value - min(max(seed[i], low), high)) / period)
            if value > high + _ON_LIMIT and value - period - low > high - value:
                value -= period
            elif value < low - _ON_LIMIT and high - value - period > value - low:
                value += period
        q[i] = min(max(value, low), high)
        cut = max(cut, abs(q[i] - value))
    return cut


@part
def _is_listed(rows: Array, count: int, q: Array, periods: Array, same: float) -> bool:
    for row in range(count):
        apart = 0.0
        for i in range(len(q)):
            gap = abs(rows[row, i] - q[i])
            if periods[i] > 0.0 and gap > math.pi:
                gap = abs(gap - periods[i] * np.rint(gap / periods[i]))
            apart = max(apart, gap)
            if apart > same:
                break
        if apart <= same:
            return True
    return False


@part
def _insert_by_distance(rows: Array, count: int, q: Array, seed: Array) -> None:
    gap = distance(q, seed)
    while count > 0 and distance(rows[count - 1], seed) > gap:
        copy_into(rows[count], rows[count - 1])
        count -= 1
    copy_into(rows[count], q)


@kernel
def refine(
    chain: Array, bounds: Array, pose: Array, aim: Array, seed: Array, rows: Array, blur: float
) -> tuple[Array, bool]:
    """Polish a closed form's rows on the true chain. Return the solutions, and any doubt.

    There is doubt near a singularity, where a closed form leaves a joint free (NaN), gives one
    solution twice, or is far from the truth of a rounded file.
    """
    everywhere = np.empty((3, len(seed)))
    for i in range(len(seed)):
        everywhere[LOWER, i], everywhere[UPPER, i], everywhere[PERIOD, i] = -np.inf, np.inf, 0.0
    problem, goal = new_problem(chain, everywhere, aim), frame_of(pose)
    found, q = np.empty((len(rows), len(seed))), np.empty(len(seed))
    count, doubt, failed = 0, False, False
    for row in range(len(rows)):
        copy_into(q, rows[row])
        cost = cost_of(tool_frame(chain, q), goal, aim)
        doubt |= math.isnan(cost)
        if not cost < blur * blur:
            continue
        if cost > CONVERGED:
            cost = descend(problem, goal, q, THOROUGH)
            doubt |= distance(q, rows[row]) > 0.02
            failed |= cost > EXACT
        cut = _nearest_turns(bounds, seed, q)
        if cost > EXACT or cut > _ON_LIMIT:
            doubt |= _ON_LIMIT < cut < 1e-4
        elif _is_listed(found, count, q, bounds[PERIOD], _SAME_POINT):
            doubt = True
        else:
            _insert_by_distance(found, count, q, seed)
            count += 1
    # With under six joints a branch may truly miss by a hair, as an arm's mirror image does.
    return found[:count], doubt or (failed and (count == 0 or len(seed) == 6))


@part
def _free_pull(problem: Problem, goal: Frame, q: Array, seed: Array, pull: Array) -> float:
    """Fill `pull` with the part of the way to the seed that leaves the tool on its goal.

    Return the share of the largest free motion, which is near 0 for an isolated solution.
    """
    measure(problem, goal, q)
    for _ in range(2):
        factorise(problem.twists, _SINGULAR, problem.lower)
        for i in range(len(q)):
            pull[i] = _SINGULAR * (seed[i] - q[i])
        substitute(problem.lower, pull)
        freedom = 0.0
        for i in range(len(q)):
            freedom = max(freedom, _SINGULAR * problem.lower[i, i] ** 2)
            if is_pinned(problem.bounds, i, q[i], pull[i]):
                problem.twists[i, i % 6] += 1e3  # Stiffened, so the second pass leaves it be.
    return freedom


@part
def _settle(
    problem: Problem, goal: Frame, q: Array, seed: Array, pull: Array, trial: Array
) -> bool:
    """Slide q along its family of solutions toward the seed. Say whether it has a family."""
    freedom = _free_pull(problem, goal, q, seed, pull)
    share = 1.0
    for _ in range(40 if freedom > 1e-4 else 0):
        for i in range(len(q)):
            trial[i] = into_bounds(problem.bounds, i, q[i] + share * pull[i])
        if distance(trial, q) < 1e-5:
            break
        if descend(problem, goal, trial, 0.9) < EXACT and distance(trial, seed) < distance(q, seed):
            copy_into(q, trial)
            _free_pull(problem, goal, q, seed, pull)
        else:
            share *= 0.5
    return freedom > 1e-2


@long_kernel
def gather(chain: Array, bounds: Array, pose: Array, aim: Array, seed: Array, rows: Array) -> Array:
    """Return the distinct ones among exact solutions, each family by its member nearest the seed."""
    problem, goal = new_problem(chain, bounds, aim), frame_of(pose)
    found = np.empty((len(rows), len(seed)))
    pull, trial = np.empty(len(seed)), np.empty(len(seed))
    count = 0
    for row in range(len(rows)):
        q = rows[row]
        _nearest_turns(bounds, seed, q)
        same = _SAME_FAMILY if _settle(problem, goal, q, seed, pull, trial) else _SAME_POINT
        _nearest_turns(bounds, seed, q)
        if not _is_listed(found, count, q, bounds[PERIOD], same):
            _insert_by_distance(found, count, q, seed)
            count += 1
    return found[:count]
