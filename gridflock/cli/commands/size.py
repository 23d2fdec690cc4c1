"""Choose the sizes of a site's devices, and the thresholds of the master/slave rule.

NSGA-II trades yearly cost against emissions, battery life and unserved energy, over the ranges in
the site's [sizing] table. It draws the front, and writes one point of it as a site file. To write
another, repeat the command with --pick: the saved front is used, and nothing is searched again.
"""

import json
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any, get_args

from gridflock.cli.arguments import add_json, add_site
from gridflock.cli.output import console, print_json
from gridflock.cli.study_options import add_executor, add_seed, count
from gridflock.errors import InputError
from gridflock.site import Site, load_site
from gridflock.site.sizing import Objective

if TYPE_CHECKING:
    from gridflock.planning.sizing.problem import Problem

EXAMPLE = """
gridflock init island --example dongfushan && gridflock size island/site.toml
gridflock size island/site.toml --pick 12 --write island/chosen.toml
"""
_PICKS = ("balanced", *get_args(Objective))
_LEAST_POPULATION = 4
_STEPS_WORTH_WORKERS = 2_000_000
_INTERRUPTED = 130


def configure(parser: ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument(
        "--pick",
        metavar="POINT",
        help=f"the point to write: its number, or {', '.join(_PICKS)} (default: balanced)",
    )
    parser.add_argument(
        "--write", metavar="FILE", type=Path, help="its site file (default: DIR/point-N.toml)"
    )
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        help="the folder for the front (default: gridflock-out, or none with only --json)",
    )
    for flag, about in (("--population", "designs in a generation"), ("--generations", "to breed")):
        parser.add_argument(
            flag, metavar="N", type=count, default=40, help=f"{about} (default: 40)"
        )
    add_seed(parser)
    add_executor(parser)
    add_json(parser)


def execute(args: Namespace) -> int:
    from gridflock.cli.views import front as view
    from gridflock.planning.sizing import result as results
    from gridflock.planning.sizing.loader import load_problem
    from gridflock.planning.sizing.writer import check_target, write_site

    _check_options(args)
    site = load_site(args.site)
    if args.write:
        check_target(site, args.write)
    problem = load_problem(site)
    only_json = args.json and (args.write or not args.pick)
    out = args.out or (None if only_json else Path("gridflock-out"))
    for folder in filter(None, (out, args.write and args.write.parent)):
        folder.mkdir(parents=True, exist_ok=True)  # before the work, and not after it
    question = results.fingerprint(problem, args.population, args.generations, args.seed)
    result = results.saved(out / "front.json", question) if out and args.pick else None
    if result is None:
        result = _search(site, problem, args) | {"fingerprint": question}
        if out:
            (out / "front.json").write_text(json.dumps(result), encoding="utf-8")
            view.write_csv(result, out / "front.csv")
    point = results.pick(result, args.pick or "balanced")
    target = args.write or (out and out / f"point-{point['point']}.toml")
    if target:
        write_site(site, problem, results.design_of(problem, point), target)
    result |= {"picked": point["point"], "site_file": target, "plot": out and out / "front.png"}
    if out:
        view.plot(site.name, result).savefig(result["plot"])
    if args.json:
        print_json(result)
    else:
        view.show(console(), site.name, result)
    return _INTERRUPTED if result["interrupted"] else 0


def _check_options(args: Namespace) -> None:
    if args.pick is not None and not args.pick.isdecimal() and args.pick not in _PICKS:
        cure = f"give a point's number, or one of {', '.join(_PICKS)}"
        raise InputError(f"--pick: found {args.pick!r}; {cure}")
    if args.population < _LEAST_POPULATION:
        raise InputError(f"--population is {args.population}; give at least {_LEAST_POPULATION}")


def _search(site: Site, problem: "Problem", args: Namespace) -> dict[str, Any]:
    """Ctrl-C ends it early, with the front of what has been evaluated."""
    from gridflock.cli.views.front import progress
    from gridflock.planning.executor import open_executor
    from gridflock.planning.sizing.result import document
    from gridflock.planning.sizing.search import Search

    budget = min(args.population * args.generations, problem.design_count)
    is_small = budget * len(problem.period.horizon) < _STEPS_WORTH_WORKERS
    began, interrupted = time.monotonic(), False
    with (
        open_executor(args.workers or (1 if is_small else None), args.cluster) as executor,
        progress(console(stderr=True), budget) as watch,
    ):
        search = Search(problem, executor, watch)
        try:
            search.run(args.population, args.generations, args.seed)
        except KeyboardInterrupt:
            if all(outcome.violation for outcome in search.outcomes.values()):
                raise
            interrupted = True
    run = {"seed": args.seed, "seconds": time.monotonic() - began, "interrupted": interrupted}
    return document(site, problem, search.outcomes) | run
