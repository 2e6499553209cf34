"""A model as JSON, for MQTT and recordings."""

from dataclasses import asdict
from typing import Self

import numpy as np
from pydantic import BaseModel

from armctl.kinematics.chain import Chain, Joint, Limits
from armctl.kinematics.model import Model

Matrix = list[list[float]]


class JointReport(BaseModel):
    """A fixed transform, then `turn` radians about z and `slide` metres along it for each unit."""

    name: str
    origin: Matrix
    turn: float
    slide: float
    follows: str | None


class ChainReport(BaseModel):
    """The tool's pose is each joint's transform in order, then `tip`, then `tool`."""

    joints: list[JointReport]
    tip: Matrix
    tool: Matrix
    approach: list[float]


class Info(BaseModel):
    """What the arm is: enough to draw it."""

    name: str
    joint_names: list[str]
    lower: list[float]
    upper: list[float]
    max_velocity: list[float]
    max_acceleration: list[float]
    has_gripper: bool
    planar: bool
    chain: ChainReport

    @classmethod
    def of(cls, name: str, model: Model, has_gripper: bool) -> Self:
        chain = model.chain
        return cls.model_validate(
            {
                "name": name,
                "joint_names": model.joint_names,
                **{key: getattr(model, key).tolist() for key in _LIMITS},
                "has_gripper": has_gripper,
                "planar": model.is_planar,
                "chain": {
                    "joints": [
                        asdict(joint) | {"origin": joint.origin.tolist()} for joint in chain.joints
                    ],
                    **{key: getattr(chain, key).tolist() for key in ("tip", "tool", "approach")},
                },
            }
        )

    def model(self) -> Model:
        joints = (
            Joint(j.name, np.array(j.origin), turn=j.turn, slide=j.slide, follows=j.follows)
            for j in self.chain.joints
        )
        chain = Chain(
            tuple(joints),
            np.array(self.chain.tip),
            np.array(self.chain.tool),
            np.array(self.chain.approach),
        )
        rows = zip(self.joint_names, *(getattr(self, key) for key in _LIMITS), strict=True)
        return Model(chain.with_limits({name: Limits(*limits) for name, *limits in rows}))


_LIMITS = "lower", "upper", "max_velocity", "max_acceleration"
