"""Whole moves: checked from end to end, then timed within every limit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from armctl.kinematics.arrays import Array
from armctl.kinematics.target import AnyTarget
from armctl.motion import geometry
from armctl.motion.envelope import Envelope, crossing
from armctl.motion.following import Follower, OffPathError, Targets
from armctl.motion.timing import fastest, s_curve
from armctl.motion.trajectory import Spline, Trajectory, sample_points

_HEADROOM = 0.999  # Of the limits on a path, so that rounding never makes the guard step in.

Namer = Callable[[int], str]  # What to call a waypoint, counted from 0, in a refusal.


class Planner:
    def __init__(self, envelope: Envelope) -> None:
        self._envelope, self._model = envelope, envelope.model

    def joint_move(
        self, start: Array, goal: Array, duration: float | None = None, scale: float = 1.0
    ) -> Trajectory:
        """Return the jerk-limited move along the straight line in joint space."""
        model = self._model
        if breach := self._envelope.breach(np.array([start, goal])):
            raise crossing(breach[1])
        travel = np.maximum(np.abs(goal - start), 1e-12)
        limits = model.max_velocity, model.max_acceleration, model.max_jerk
        phases = s_curve(*(float((limit / travel).min()) for limit in limits))
        move = Trajectory.by_jerk(Spline.straight(start, goal), phases).stretched(1 / scale)
        if duration is None:
            return move
        if duration >= move.duration:
            return move.stretched(duration / move.duration)
        slowest = model.joint_names[(travel / model.max_velocity).argmax()]
        return replace(move, reasons=(f"the limits of joint {slowest!r}",))

    def path(
        self,
        start: Array,
        targets: Targets,
        speed: float | Array,
        blend: float = 0.0,
        name: Namer | None = None,
    ) -> Trajectory:
        """Return the fastest way along lines through the targets, with one speed or one a line."""
        if name is None and len(targets) > 1:
            name = "target {}".format
        return self._along(partial(geometry.polyline, blend=blend), start, targets, speed, name)

    def arc(self, start: Array, via: AnyTarget, target: AnyTarget, speed: float) -> Trajectory:
        return self._along(geometry.arc, start, [via, target], speed, None)

    def _along(
        self,
        shape: Callable[[Array, Array], geometry.Route],
        start: Array,
        targets: Targets,
        speed: float | Array,
        name: Namer | None,
    ) -> Trajectory:
        try:
            route, knots, rows, progress = Follower(self._envelope, start, targets).follow(shape)
        except OffPathError as failure:
            if name:
                waypoint = min(max(int(np.ceil(failure.progress)) - 1, 0), len(targets) - 1)
                failure.cause.args = (f"on the way to {name(waypoint)}: {failure.cause}",)
            raise failure.cause from None
        if len(rows) == 1:
            return self.joint_move(start, start)
        points = sample_points(knots)
        speeds = np.broadcast_to(speed, len(targets))[
            np.minimum(progress[1:-1].astype(int), len(targets) - 1)
        ]
        return self._timed(
            Spline.shaped_by(knots, rows), speeds / np.maximum(route.stride(points[1:-1]), 1e-6)
        )

    def _timed(self, spline: Spline, asked: Array) -> Trajectory:
        """Return the time-optimal schedule, given the speed asked for in each cell."""
        model, slopes = self._model, np.abs(spline.slopes)
        demand = np.maximum(slopes[:-1], slopes[1:]) / (_HEADROOM * model.max_velocity)
        allowed = 1 / np.maximum(demand.max(axis=1), 1e-9)
        caps = np.minimum(asked, allowed) ** 2
        squared = np.concatenate([[0.0], np.minimum(caps[:-1], caps[1:]), [0.0]])
        fastest(spline.knots, spline.slopes, _HEADROOM * model.max_acceleration, squared)
        return replace(
            Trajectory.by_speed(spline, spline.knots, squared),
            reasons=(None, *(f"the speed limit of joint {name!r}" for name in model.joint_names)),
            slowed=np.where(allowed < asked, demand.argmax(axis=1) + 1, 0),
        )
