"""From rough candidates to a list of distinct exact solutions, nearest the seed first."""

import math

import numpy as np

from armctl.kinematics.arrays import Array
from armctl.kinematics.descent import (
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
from armctl.kinematics.jit import allocating_kernel, kernel, long_kernel, part
from armctl.kinematics.linear import copy_into, factorise, substitute
from armctl.kinematics.residual import cost_of
from armctl.kinematics.vectors import Frame, frame_of

CLEAR, ROUGH, DOUBT = 0, 1, 2  # Bits of a verdict.
LEAST_BLUR = 2e-5
_POLISHED = 1e-18
_ON_LIMIT = 3e-8  # Rounding may leave a joint that is on its limit this far beyond it.
_SAME_POINT, _SAME_FAMILY = 1e-5, 0.05  # Solutions closer than this in every joint are one.
_SINGULAR = 1e-11  # A joint motion that changes the cost by less than this is free.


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
def screen(
    chain: Array,
    bounds: Array,
    pose: Array,
    aim: Array,
    seed: Array,
    rows: Array,
    count: int,
    blur: float,
    found: Array,
) -> tuple[int, int]:
    """Check a closed form's rows on the true chain, and list the solutions among them in `found`.

    Return how many, and a verdict. A row that misses by less than `blur` is rough. There is doubt
    near a singularity, where a closed form leaves a joint free (NaN) or gives one solution twice.
    """
    goal, listed, verdict = frame_of(pose), 0, CLEAR
    for row in range(count):
        q = found[-1]
        copy_into(q, rows[row])
        cut = _nearest_turns(bounds, seed, q)
        if cut > 0.1 and blur <= LEAST_BLUR:  # No polish brings an exact form's row back so far.
            continue
        cost = cost_of(tool_frame(chain, rows[row]), goal, aim)
        if not cost < _POLISHED:
            verdict |= DOUBT if math.isnan(cost) else ROUGH * (cost < blur * blur)
        elif cut > _ON_LIMIT:
            verdict |= DOUBT * (cut < 1e-4)
        elif _is_listed(found, listed, q, bounds[PERIOD], _SAME_POINT):
            verdict |= DOUBT
        else:
            _insert_by_distance(found, listed, q, seed)
            listed += 1
    return listed, verdict


@allocating_kernel
def polish(chain: Array, bounds: Array, pose: Array, aim: Array, rows: Array, blur: float) -> bool:
    """Descend from each rough row. Say whether one had far to go, as it has near a singularity."""
    problem, goal = new_problem(chain, bounds, aim), frame_of(pose)
    before, strayed = np.empty(rows.shape[1]), False
    for row in range(len(rows)):
        if cost_of(tool_frame(chain, rows[row]), goal, aim) < blur * blur:
            copy_into(before, rows[row])
            descend(problem, goal, rows[row], THOROUGH)
            strayed |= distance(before, rows[row]) > min(0.3 * blur, 0.01)
    return strayed


@part
def _keep_free_part(lower: Array, motion: Array) -> float:
    """Take out of a joint motion what would move the tool. Return the length that is left."""
    substitute(lower, motion)
    total = 0.0
    for i in range(len(motion)):
        motion[i] *= _SINGULAR
        total += motion[i] * motion[i]
    return math.sqrt(total)


@part
def _freedom(problem: Problem, goal: Frame, q: Array, probe: Array) -> float:
    """Return nearly 1 if the joints can move without the tool, and nearly 0 if they cannot."""
    measure(problem, goal, q)
    factorise(problem.twists, _SINGULAR, problem.lower)
    for i in range(len(q)):
        probe[i] = math.sqrt(i + 2.0)
    once = _keep_free_part(problem.lower, probe)
    return _keep_free_part(problem.lower, probe) / once


@part
def _fill_pull(problem: Problem, goal: Frame, q: Array, seed: Array, pull: Array) -> None:
    """Fill `pull` with the part of the way to the seed that leaves the tool on its goal."""
    measure(problem, goal, q)
    for _ in range(2):
        factorise(problem.twists, _SINGULAR, problem.lower)
        for i in range(len(q)):
            pull[i] = seed[i] - q[i]
        _keep_free_part(problem.lower, pull)
        for i in range(len(q)):
            if is_pinned(problem.bounds, i, q[i], pull[i]):
                problem.twists[i, i % 6] += 1e2  # Stiffened, so the second pass leaves it be.


@part
def _settle(
    problem: Problem, goal: Frame, q: Array, seed: Array, pull: Array, trial: Array
) -> None:
    """Slide q along its family of solutions toward the seed."""
    share = 1.0
    for _ in range(40):
        _fill_pull(problem, goal, q, seed, pull)
        for i in range(len(q)):
            trial[i] = into_bounds(problem.bounds, i, q[i] + share * pull[i])
        if distance(trial, q) < 5e-5:
            break
        # An isolated double root also gives a little, but the descent comes back to it.
        slid = descend(problem, goal, trial, 0.9) < _POLISHED and distance(trial, q) > 5e-5
        if slid and distance(trial, seed) < distance(q, seed):
            copy_into(q, trial)
        else:
            share *= 0.5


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
        freedom = _freedom(problem, goal, q, pull)
        same = _SAME_POINT + _SAME_FAMILY * freedom  # A double root is known only roughly.
        if freedom > 0.5:
            _settle(problem, goal, q, seed, pull, trial)
        _nearest_turns(bounds, seed, q)
        if not _is_listed(found, count, q, bounds[PERIOD], same):
            _insert_by_distance(found, count, q, seed)
            count += 1
    return found[:count]
