"""Random arms of each class that has a closed form, and of some that have none."""

import numpy as np

import armctl

QUARTER = np.pi / 2


def _lengths(rng, count):
    return rng.uniform(0.1, 0.5, count)


def _twists(rng, count):
    return rng.uniform(0.5, 2.6, count) * rng.choice([-1, 1], count)


def _general(rng, joints, **fixed):
    """Return a random DH table. `a3=0` fixes row 3's a, counting from 1."""
    n = len(joints)
    table = {"a": _lengths(rng, n), "d": _lengths(rng, n), "alpha": _twists(rng, n)}
    table["theta"] = _twists(rng, n) * [joint == "P" for joint in joints]
    for key, value in fixed.items():
        table[key[:-1]][int(key[-1]) - 1] = value
    return table | {"joints": joints}


def _flat(rng, joints, alpha):
    return _general(rng, joints) | {"alpha": np.array(alpha) * QUARTER, "theta": None}


WRIST = {"a4": 0, "a5": 0, "d5": 0}
CLOSED = {
    "planar 2R": lambda rng: _flat(rng, "RR", [0, 0]),
    "planar 3R": lambda rng: _flat(rng, "RRR", [0, 0, 0]),
    "planar RP": lambda rng: _flat(rng, "RP", [1, 0]),
    "planar PP": lambda rng: _flat(rng, "PP", [1, 0]),
    "planar RPR": lambda rng: _flat(rng, "RPR", [1, -1, 0]),
    "SCARA RRPR": lambda rng: _flat(rng, "RRPR", [0, 0, 2, 0]),
    "SCARA RRRP": lambda rng: _flat(rng, "RRRP", [0, 0, 0, 0]),
    "cylindrical": lambda rng: _flat(rng, "RPP", [0, 1, 0]),
    "gantry": lambda rng: _general(rng, "PPP"),
    "3R": lambda rng: _general(rng, "RRR"),
    "3R, a1 = 0": lambda rng: _general(rng, "RRR", a1=0),
    "3R, alpha1 = 0": lambda rng: _general(rng, "RRR", alpha1=0),
    "wrist": lambda rng: _general(rng, "RRR", a1=0, a2=0, d2=0),
    "pan and 2": lambda rng: _flat(rng, "RRR", [1, 0, 0]),
    "pan and 3": lambda rng: _flat(rng, "RRRR", [1, 0, 0, 0]),
    "pan, 3 and roll": lambda rng: _flat(rng, "RRRRR", [1, 0, 0, 1, 0]),
    "three parallel": lambda rng: _general(rng, "R" * 6, alpha2=0, alpha3=0, a5=0),
    "UR": lambda rng: (
        _flat(rng, "R" * 6, [1, 0, 0, 1, -1, 0]) | {"a": _lengths(rng, 6) * [0, 1, 1, 0, 0, 0]}
    ),
    "PUMA": lambda rng: (
        _general(rng, "R" * 6, a1=0, **WRIST) | {"alpha": np.array([1, 0, -1, 1, -1, 0]) * QUARTER}
    ),
    "wrist at the base": lambda rng: _general(rng, "R" * 6, a1=0, a2=0, d2=0),
} | {
    f"decoupled {kinds}": lambda rng, kinds=kinds: _general(rng, kinds + "RRR", **WRIST)
    for kinds in ("RRR", "RRP", "RPR", "PRR", "RPP", "PRP", "PPR", "PPP")
}
SEARCHED = {
    "general 5R": lambda rng: _general(rng, "R" * 5),
    "general 6R": lambda rng: _general(rng, "R" * 6),
}


def random_arm(kind, rng, rounding=0.0):
    """Return an arm on a tilted base. `rounding` bends its twists, as a careless exporter would."""
    table = (CLOSED | SEARCHED)[kind](rng)
    n = len(table["joints"])
    table["alpha"] = table["alpha"] + rng.uniform(-rounding, rounding, n)
    limits = [(-3.0, 2.8) if joint == "R" else (-0.4, 0.6) for joint in table["joints"]]
    base = armctl.pose(rng.uniform(-1, 1, 3), rng.uniform(-3, 3, 3))
    return armctl.Model.from_dh(**table, limits=limits, base=base)
