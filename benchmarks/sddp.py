"""SDDP on 120 months of the Brazilian system, and what a second worker gains."""

import tempfile
import time
from pathlib import Path

from benchmarks._brazil import write_study
from benchmarks._common import shared, table
from gridflock.planning.executor import open_executor
from gridflock.planning.loader import load_study
from gridflock.planning.plan import Run
from gridflock.planning.problem import formulate


def _solve(stages: int, workers: int, **solver: object) -> dict:
    """The time runs from reading the file to the last worker's exit."""
    data = shared("data", "brazil_hydrothermal")
    with tempfile.TemporaryDirectory() as folder:
        path = write_study(data, Path(folder, "brazil.toml"), stages, stages > 3, **solver)
        began, study = time.perf_counter(), load_study(path)
        with open_executor(workers) as executor:
            result = Run(study, formulate(study, path), executor).solve()
    return result | {"seconds": time.perf_counter() - began}


def measure(iterations: int = 40, paths: int = 400) -> str:
    exact = _solve(3, 2)
    solver = {"stop": "iterations", "max_iterations": iterations, "passes": 2, "simulations": paths}
    one, two = (_solve(120, workers, **solver) for workers in (1, 2))
    same = all(one[key] == two[key] for key in one if key != "seconds")
    rows = [
        (
            *head,
            run["iterations"],
            f"{run['lower_bound']:,.2f}",
            f"{run['expected_cost']:,.2f}",
            f"{run['confidence_interval'][1] - run['expected_cost']:,.0f}",
            f"{1 - run['lower_bound'] / run['expected_cost']:.4%}",
            f"{run['gap']:.4%}",
            f"{run['seconds']:.1f}",
        )
        for *head, run in ((3, 2, exact), (120, 1, one), (120, 2, two))
    ]
    headings = ["months", "workers", "iterations", "lower bound", "expected cost", "± at 95 %"]
    return f"""
# SDDP on the Brazilian system

Four reservoirs and 95 thermal plants, with the data of L. Ding's msppy. Over 3 months, inflows are
82 historical years, the whole tree is walked, and the optimum is 782,309.06. Over 120 months they
follow a periodic autoregressive model of order 1 with 20 outcomes a month, and each run stops after
{iterations} iterations of two passes, well short of convergence, and then simulates {paths} paths.
Times include reading the study, starting the workers and the simulation.

{table([*headings, "gap to the mean", "gap to the interval's top", "seconds"], rows)}

Two workers are {one["seconds"] / two["seconds"]:.2f} times as fast as one, and their result is
{"identical" if same else "DIFFERENT"}.
"""
