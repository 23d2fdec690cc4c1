"""One plan by every method, in memory."""

from dataclasses import dataclass, field
from datetime import datetime

from gridflock.agents.methods import check_method, same_as_admm
from gridflock.errors import InputError
from gridflock.protocols.iterate import Progress
from gridflock.runs.solution import Solution, each_warning_once
from gridflock.runs.solve import moment, solve, solve_in_memory
from gridflock.site import METHODS, Site


@dataclass(frozen=True)
class Entry:
    method: str
    solution: Solution | None = None
    trace: list[Progress] = field(default_factory=list)
    refusal: str | None = None
    """Why the method cannot plan this site."""


def compare(site: Site, at: str | datetime) -> list[Entry]:
    with each_warning_once():
        return [_enter(site.with_method(method), at) for method in METHODS]


def _enter(site: Site, at: str | datetime) -> Entry:
    method = site.control.method
    if method == "central":
        return Entry(method, solve(site, at))
    if note := same_as_admm(site):
        return Entry(method, refusal=note)
    try:
        check_method(site)
    except InputError as error:
        return Entry(method, refusal=str(error))
    solution, flock = solve_in_memory(site, moment(site, at))
    plan = next(iter(flock.controllers.values())).plan
    return Entry(method, solution, plan.trace if plan else [])
