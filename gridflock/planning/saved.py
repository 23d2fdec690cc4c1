"""Saving a policy's cuts, and taking them up again. `devices.saved_cuts` defines the file."""

import json
import os
from pathlib import Path

import numpy as np

from gridflock.devices.saved_cuts import FORMAT, VERSION, read_cuts
from gridflock.errors import InputError
from gridflock.horizon import Vector
from gridflock.planning.cuts import Barrier, Future, Pool
from gridflock.planning.policy import Policy


def save(policy: Policy, path: Path, typical: Vector | None = None) -> None:
    """`typical` is the mean state after each stage. The file is replaced whole or not at all."""
    problem, stages = policy.problem, []
    for number, pool in enumerate(policy.pools):
        visited = pool.points.mean(axis=0) if len(pool.points) else problem.initial
        barriers = pool.future.barriers
        stages.append(
            {
                "cuts": pool.future.planes.tolist(),
                "typical": (visited if typical is None else typical[number]).tolist(),
                "floor": problem.floors[number + 1],
                "points": pool.points.tolist(),
                "barriers": [{"plane": each.plane, "cause": each.cause} for each in barriers],
            }
        )
    document = {
        "format": FORMAT,
        "version": VERSION,
        "study": problem.fingerprint,
        "iterations": policy.iterations,
        "discount": problem.terms.discount,
        "states": [state.name for state in problem.states],
        "capacity": {state.name: state.most for state in problem.states if state.most is not None},
        "stages": stages,
    }
    scratch = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        scratch.write_text(json.dumps(document), encoding="utf-8")
        scratch.replace(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; choose another place with --cuts") from None
    finally:
        if scratch.exists():
            scratch.unlink()


def resume(policy: Policy, path: Path) -> None:
    saved, width = read_cuts(path), len(policy.problem.states)
    if saved.study != policy.problem.fingerprint or len(saved.stages) != len(policy.pools):
        raise InputError(
            f"{path}: these cuts belong to another study, or to {policy.problem.terms.path} "
            "before it was changed; run without --resume"
        )
    for number, stage in enumerate(saved.stages):
        barriers = tuple(Barrier(each.plane, each.cause) for each in stage.barriers)
        future = Future(np.reshape(stage.cuts, (-1, width + 1)), barriers)
        policy.pools[number] = Pool.of(future, np.reshape(stage.points, (len(stage.points), width)))
    policy.iterations = saved.iterations
