"""A sizing problem small enough to enumerate, for the benchmark and for the tests."""

from pathlib import Path

import tomli_w

from gridflock.examples import example_path
from gridflock.planning.sizing.loader import load_problem
from gridflock.planning.sizing.problem import Problem
from gridflock.site import load_site
from gridflock.site.validation import read_toml


def small_problem(folder: Path, objectives: list[str] | None = None) -> Problem:
    """Dongfushan over its last three days of scarce weather and the first of medium."""
    example = example_path("dongfushan")
    file = read_toml(example)
    sizing = file["sizing"]
    sizing |= {"start": "2025-04-11T12:00", "duration": "4d"}
    sizing["rule"] = {"stop_soc": [0, 0.6, 0.9], "charge_kw": [50, 150], "excess_kw": 0}
    if objectives:
        sizing["objectives"] = objectives
    assets = sizing["devices"]
    assets["pv"]["kw"] = {"max": 400, "step": 80}
    assets["wind"]["kw"] = {"max": 600, "step": 120}
    assets["diesel"]["kw"] = [100, 150, 200]
    assets["battery"]["kwh"] = {"min": 480, "max": 2880, "step": 480}
    (folder / "dongfushan.csv").write_bytes(example.with_suffix(".csv").read_bytes())
    (folder / "small.toml").write_text(tomli_w.dumps(file), encoding="utf-8")
    return load_problem(load_site(folder / "small.toml"))
