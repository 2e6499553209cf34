"""Forward and inverse kinematics through the public interface, on 1000 random in-limit poses."""

from functools import partial

import numpy as np
import pinocchio
import ssik
from eaik.IK_DH import DhRobot
from roboticstoolbox import ET, ETS

import armctl
from tools.bench.arms import models, random_joints, urdf
from tools.bench.harness import Row, race

DH = {
    "FANUC": ((-90, 0, -90, 90, 90, 0), (0.075, 0.3, 0.075, 0, 0, 0), (0.33, 0, 0, 0.32, 0, 0.08)),
    "UR5e": (
        (90, 0, 0, 90, -90, 0),
        (0, -0.425, -0.3922, 0, 0, 0),
        (0.1625, 0, 0, 0.1333, 0.0997, 0.0996),
    ),
}
PREBUILT = {"FANUC": "lrmate200id_ik", "UR5e": "ur5e_ik"}


def run():
    for name, model in models().items():
        yield from forward(name, model)
    for name, model in models().items():
        yield one_solution(name, model)
    for name, table in DH.items():
        yield from all_solutions(name, np.radians(table[0]), *np.array(table[1:]))


def forward(name, model):
    peer = pinocchio.buildModelFromXML(urdf(model))
    data, tool, rows = peer.createData(), peer.getFrameId("tool"), random_joints(model)

    def peer_fk(q):
        pinocchio.forwardKinematics(peer, data, q)
        return pinocchio.updateFramePlacement(peer, data, tool)

    assert np.allclose(peer_fk(rows[0]).homogeneous, model.fk(rows[0]))
    one, batch, theirs = race(
        [(model.fk, list(rows)), (model.fk, [rows]), (peer_fk, list(rows))], 30
    )
    yield Row(f"`fk`, one call, {name}", one, "us", "Pinocchio", theirs, 1.75)
    yield Row(
        f"`fk`, a batch, per pose, {name}", batch / len(rows), "us", "Pinocchio", theirs, 0.33
    )


def _elements(pose):
    values = [*pose[:3, 3], *armctl.rotations.to_rpy(pose)[::-1]]
    kinds = ET.tx, ET.ty, ET.tz, ET.Rz, ET.Ry, ET.Rx
    return [kind(float(x)) for kind, x in zip(kinds, values, strict=True) if abs(x) > 1e-12]


def one_solution(name, model):
    chain, elements = model.chain, []
    for joint in chain.joints:
        elements += [*_elements(joint.origin), ET.Rz(qlim=[joint.limits.lower, joint.limits.upper])]
    peer = ETS([*elements, *_elements(chain.tip @ chain.tool)])
    middle, poses = (model.lower + model.upper) / 2, list(model.fk(random_joints(model)))
    assert np.allclose(peer.eval(middle), model.fk(middle))

    def peer_ik(pose):
        return peer.ik_LM(pose, q0=middle, tol=0.5e-12)  # Half the squared miss, so 1e-6.

    assert sum(peer_ik(pose).success for pose in poses[:20]) >= 19, "the peer is set up wrongly"
    ours, theirs = race([(model.ik, poses), (peer_ik, poses)])
    return Row(
        f"`ik`, from mid-range, {name}", ours, "us", "Robotics Toolbox `ik_LM`", theirs, 0.25
    )


def all_solutions(name, alpha, a, d):
    model = armctl.Model.from_dh(a=a, d=d, alpha=alpha)
    poses = list(model.fk(random_joints(model)))
    eaik = DhRobot(alpha, a, d)
    assert len(model.ik_all(poses[0])) == sum(~eaik.IK(poses[0]).is_LS)
    # Only ssik's prebuilt arms run its C++ back end. They have frames of their own.
    prebuilt = ssik.Manipulator.from_prebuilt(PREBUILT[name])
    own_poses = [prebuilt.fk(q) for q in random_joints(model)]
    by_branch = partial(prebuilt.solve, respect_limits=False)
    ours, by_eaik, by_ssik = race(
        [(model.ik_all, poses), (eaik.IK, poses), (by_branch, own_poses)], 20
    )
    yield Row(f"`ik_all`, {name}", ours, "us", "EAIK", by_eaik, 1.5)
    yield Row(f"`ik_all`, {name}", ours, "us", "ssik", by_ssik, 0.5)
