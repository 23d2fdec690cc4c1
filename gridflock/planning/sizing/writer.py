"""A design as a site file that runs from wherever it is put."""

import os
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path

import tomli_w

from gridflock.devices.security import can_form
from gridflock.errors import InputError
from gridflock.planning.sizing.problem import Design, Problem
from gridflock.planning.sizing.resize import Table, resized
from gridflock.series.source import locate
from gridflock.site import Site
from gridflock.site.validation import read_toml

MARK = "# Written by gridflock size"


def check_target(site: Site, path: Path) -> None:
    """Only what an earlier sizing wrote is ever replaced."""
    if path.exists() and (
        not path.is_file()
        or path.samefile(site.path)
        or not path.read_bytes().startswith(MARK.encode())
    ):
        raise InputError(f"{path}: already exists; move it, or give --write another name")


def write_site(site: Site, problem: Problem, design: Design, path: Path) -> None:
    """Its `[sizing]` table allows this design alone, so sizing it again gives the same figures."""
    check_target(site, path)
    file = read_toml(site.path)
    tables = file["devices"]
    for name, sizes in design.sizes.items():
        _state_units(site, name, tables[name])
        if (table := resized(tables[name], sizes)) is None:
            _remove(file, name)
        else:
            tables[name] = table
    _keep_a_former(site, problem, design, tables)
    chosen = {it.key for it in problem.variables if it.device is None}
    rule = {key: value for key, value in asdict(design.rule).items() if key in chosen}
    assets = {
        name: asset.model_dump(exclude_unset=True, exclude={"kw", "kwh"})
        | design.sizes.get(name, {})
        for name, asset in problem.sizing.devices.items()
        if name in tables
    }
    file["sizing"] = file.get("sizing", {}) | {"devices": assets, "rule": rule}
    path.parent.mkdir(parents=True, exist_ok=True)
    _repoint(file, site.path.absolute().parent, path.absolute().parent.resolve())
    flags = "".join(f" --{key.replace('_', '-')} {value:.12g}" for key, value in rule.items())
    start = site.format_time(problem.period.horizon.start)
    path.write_text(
        f"{MARK}. `gridflock run` operates it by plan. To set the plan against its rule:\n"
        f"#   gridflock compare FILE --start {start} --duration 1d{flags}\n" + tomli_w.dumps(file),
        encoding="utf-8",
    )


def _state_units(site: Site, name: str, table: Table) -> None:
    """A unit in a file's heading is converted only while there is no `scale`, so write it down."""
    for key, (reading, _) in site.feed(name).readings().items():
        if key.startswith("available_kw") and reading.unit:
            spec = table["available_kw"]
            (spec["forecast"] if key.endswith(".forecast") else spec).setdefault(
                "unit", reading.unit.name
            )


def _remove(file: Table, name: str) -> None:
    """Its neighbours are linked in a chain, so that the graph stays in one piece."""
    del file["devices"][name]
    if graph := file.get("graph"):
        around = sorted({end for link in graph["links"] if name in link for end in link} - {name})
        links = [link for link in graph["links"] if name not in link]
        known = set(map(frozenset, links))
        graph["links"] = links + [list(it) for it in pairwise(around) if frozenset(it) not in known]


def _keep_a_former(site: Site, problem: Problem, design: Design, tables: Table) -> None:
    """Mark one, where the default would now fall on a device that cannot form the grid."""
    devices, _ = problem.build(design)
    ranked = [it for it in devices.values() if it.grid_forming_rank is not None]
    if not all(map(can_form, ranked)) and not any(it.grid_forming for it in ranked):
        able = [name for name, device in devices.items() if can_form(device)]
        former = min(able, key=lambda n: (devices[n].grid_forming_rank, n != site.grid_former))
        tables[former]["grid_forming"] = True


def _repoint(value: object, home: Path, folder: Path) -> None:
    """Make every path relative to the new folder."""
    if isinstance(value, list):
        for each in value:
            _repoint(each, home, folder)
    elif isinstance(value, dict):
        for key, each in value.items():
            if not (isinstance(each, str) and (key == "file" or key.endswith("_file"))):
                _repoint(each, home, folder)
            elif not Path(each).is_absolute():
                source = locate(home, each).resolve()
                same_drive = source.anchor == folder.anchor
                value[key] = Path(
                    os.path.relpath(source, folder) if same_drive else source
                ).as_posix()
