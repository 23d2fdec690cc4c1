"""Plan the months and years ahead: what stored water is worth, and what to build.

Solves a study file by SDDP and, where it has candidates, by Benders decomposition. A small tree of
outcomes is solved exactly. An interrupted study saves its cuts, and --resume carries on from them.
"""

import signal
import sys
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from pathlib import Path

from gridflock.cli.arguments import add_json, duration
from gridflock.cli.output import console, print_json
from gridflock.cli.study_options import add_executor, add_seed, count
from gridflock.errors import GridflockError, InputError

EXAMPLE = """
gridflock plan study.toml --json
gridflock plan study.toml --cuts cuts.json --time-limit 10min --plot convergence.png
gridflock plan study.toml --cuts cuts.json --resume
"""
_PLOTS = (".png", ".svg", ".pdf")


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("study", metavar="STUDY", type=Path, help="the study file")
    parser.add_argument(
        "--cuts",
        metavar="FILE",
        type=Path,
        help="save the cuts here (default: STUDY.cuts.json, and only if interrupted)",
    )
    parser.add_argument("--resume", action="store_true", help="start from the saved cuts")
    parser.add_argument(
        "--stop",
        choices=("auto", "interval", "stall", "iterations"),
        help="the stopping rule (default: the study's, or auto)",
    )
    parser.add_argument("--max-iterations", metavar="N", type=count, help="stop after this many")
    parser.add_argument("--time-limit", metavar="D", type=duration, help="stop after this long")
    parser.add_argument(
        "--plot", metavar="FILE", type=Path, help="draw the convergence: .png, .svg or .pdf"
    )
    add_seed(parser, default=None)
    add_executor(parser)
    add_json(parser)


def execute(args: Namespace) -> int:
    from gridflock.cli.views import study as view
    from gridflock.planning import saved
    from gridflock.planning.executor import open_executor
    from gridflock.planning.loader import load_study
    from gridflock.planning.plan import Run, is_small
    from gridflock.planning.problem import formulate

    study = load_study(args.study)
    options = {key: getattr(args, key) for key in ("stop", "max_iterations", "time_limit", "seed")}
    given = {key: value for key, value in options.items() if value is not None}
    study = study.model_copy(update={"solver": study.solver.model_copy(update=given)})
    cuts = args.cuts or args.study.with_suffix(".cuts.json")
    _check_outputs(args)
    problem = formulate(study, args.study)
    workers = args.workers or (1 if is_small(problem) else None)
    with ExitStack() as stack:
        executor = stack.enter_context(open_executor(workers, args.cluster))
        watch = stack.enter_context(view.progress(console(stderr=True), study))
        run = Run(study, problem, executor, cuts if args.cuts or args.resume else None, watch)
        if args.resume:
            saved.resume(run.policy, cuts)
        previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, previous)
        try:
            result = run.solve()
        except BaseException as error:
            if run.policy.revision and not isinstance(error, GridflockError):
                saved.save(run.policy, cuts)
                print(f"gridflock: the cuts are in {cuts}; carry on with --resume", file=sys.stderr)
            raise
    title = study.name or args.study.stem
    if args.json:
        print_json(result)
    else:
        view.show(console(), title, result)
    if args.plot:
        view.plot(title, result).savefig(args.plot)
    return int(result["status"] == "not_converged")


def _check_outputs(args: Namespace) -> None:
    """Before the work, and not after it."""
    from gridflock.devices.saved_cuts import FORMAT

    for option, path in (("--cuts", args.cuts), ("--plot", args.plot)):
        if path and (path.is_dir() or not path.parent.is_dir()):
            raise InputError(f"{option} {path}: name a file in a folder that exists")
    if args.plot and args.plot.suffix.lower() not in _PLOTS:
        raise InputError(f"--plot {args.plot}: end the name with one of {', '.join(_PLOTS)}")
    if args.cuts and args.cuts.is_file() and args.cuts.stat().st_size:
        with args.cuts.open("rb") as file:
            if FORMAT.encode() not in file.read(200):
                raise InputError(f"--cuts {args.cuts}: this file holds no cuts; name another")
