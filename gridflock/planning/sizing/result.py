"""The front as a document: what `--json` prints, and what is kept so that a point can be picked."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from gridflock.errors import GridflockError, InputError
from gridflock.planning.sizing.problem import Design, Genes, Outcome, Problem
from gridflock.planning.sizing.search import front, hypervolume, normalised
from gridflock.runs.rules import master_slave
from gridflock.site import Site

FORMAT = "gridflock-front/1"
Document = dict[str, Any]


def fingerprint(problem: Problem, *options: object) -> str:
    """Of all that a front depends on."""
    terms = [device.terms for device in problem.devices.values()]
    wear = [it.fitted for d in problem.devices.values() if (it := getattr(d, "wear", None))]
    digest = hashlib.sha256(repr((problem.sizing, problem.tables, terms, wear, options)).encode())
    period = problem.period
    series = (values for each in period.series.values() for values in each.values())
    for values in (period.horizon.edges, period.demand_kw, period.given_kw, *series):
        digest.update(values.tobytes())
    return digest.hexdigest()


def document(site: Site, problem: Problem, outcomes: dict[Genes, Outcome]) -> Document:
    names, horizon = problem.sizing.objectives, problem.period.horizon
    best = front(outcomes, names)
    if not best:
        raise GridflockError(f"{site.path}: {_why_none(problem, outcomes)}")
    points = np.array([outcomes[genes].objectives(names) for genes in best])
    picks = {"balanced": np.linalg.norm(normalised(points, points), axis=1).argmin()}
    picks |= dict(zip(names, points.argmin(axis=0), strict=True))
    return {
        "format": FORMAT,
        "currency": site.currency,
        "start": site.format_time(horizon.start),
        "end": site.format_time(horizon.end),
        "objectives": list(names),
        "designs": problem.design_count,
        "evaluated": len(outcomes),
        "present": _figures(problem.evaluate(Design({}, master_slave()))),
        "front": [
            {"point": number, "design": _values(problem, genes)} | _figures(outcomes[genes])
            for number, genes in enumerate(best, 1)
        ],
        "picks": {name: int(index) + 1 for name, index in picks.items()},
        "history": _history(outcomes, names, points),
    }


def pick(result: Document, choice: str) -> Document:
    """A point by its number, by the objective in which it is best, or the `balanced` one."""
    number = int(choice) if choice.isdecimal() else result["picks"].get(choice, 0)
    if not 1 <= number <= len(result["front"]):
        cure = f"give a number from 1 to {len(result['front'])}, or {', '.join(result['picks'])}"
        raise InputError(f"--pick: the front has no point {choice!r}; {cure}")
    point: Document = result["front"][number - 1]
    return point


def design_of(problem: Problem, point: Document) -> Design:
    values = point["design"]
    return problem.design(tuple(it.values.index(values[it.name]) for it in problem.variables))


def saved(path: Path, wanted: str) -> Document | None:
    """The front in a file, if it is the finished answer to the question with this fingerprint."""
    try:
        found: Document = json.loads(path.read_text(encoding="utf-8"))
        fits = (found["format"], found["fingerprint"]) == (FORMAT, wanted)
        return found if fits and not found["interrupted"] else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _values(problem: Problem, genes: Genes) -> dict[str, float]:
    return {it.name: it.values[place] for it, place in zip(problem.variables, genes, strict=True)}


def _figures(outcome: Outcome) -> Document:
    return {key: value for key, value in asdict(outcome).items() if key != "violation"}


def _history(outcomes: dict[Genes, Outcome], names: Any, final: Any) -> list[Mapping[str, float]]:
    """How the hypervolume grew, as a share of the last."""
    rows = np.array([outcome.objectives(names) for outcome in outcomes.values()])
    acceptable = np.array([not outcome.violation for outcome in outcomes.values()])
    counts = np.unique(np.linspace(0, len(rows), 21).astype(int))[1:].tolist()
    return [
        {"evaluated": count, "hypervolume": hypervolume(rows[:count][acceptable[:count]], final)}
        for count in counts
    ]


def _why_none(problem: Problem, outcomes: dict[Genes, Outcome]) -> str:
    least = min(outcome.violation for outcome in outcomes.values())
    if least > 1:
        return (
            "no design has a device to form the grid and meet control.reserve; "
            "allow a larger generator, battery or grid connection"
        )
    allowed = problem.sizing.max_unserved
    return (
        f"the best of {len(outcomes)} designs leaves {least + allowed:.2%} of the demand unserved, "
        f"and sizing.max_unserved allows {allowed:.2%}; allow larger sizes, or raise that limit"
    )
