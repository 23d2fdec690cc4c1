"""Our agents, untuned, against other frameworks at their best and against central solvers."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from benchmarks import _peers
from benchmarks._common import shared, table, verdict
from benchmarks._peers.central import clarabel, slsqp
from benchmarks._peers.problem import Problem, models_of, ring_site
from benchmarks._processes import install_bytecode
from benchmarks._sites import AT
from gridflock import load_site, solve
from gridflock.protocols.iterate import TOLERANCE
from gridflock.site import Site

# The fewest iterations in a scan of penalties from 1e-4 to 1e-2, five or ten to a decade, with
# mango's relaxation from 1 to 1.9 and AgentLib's threshold off or from 10 to 1e5.
DISROPT = {"penalty": 2.5e-4, "iterations": 260}
AGENTLIB = {"penalty": 1e-4, "adapt_at": 1e4, "iterations": 65}
MANGO = {"penalty": 4e-3, "relaxation": 1.2, "iterations": 65}
TURNS = 11
SLSQP_GAINS = (10, 30, 100, 1e3, 1e4)
FEEDER_TIMES = ("2016-01-12T17:00", "2016-04-18T06:00", "2016-07-09T11:35")


class Timing(NamedTuple):
    iterations: int
    seconds: float
    resident_mb: float | None = None

    @property
    def cells(self) -> list[object]:
        return [self.iterations, f"{1e3 * self.seconds:,.0f}"]


def _in_turns(turns: int, *runs: Callable[[], tuple[Any, ...]]) -> list[Timing]:
    """Each one's median. They take turns, so that all meet the same machine."""
    rounds = [[Timing(*run()) for run in runs] for _ in range(turns)]
    return [
        timings[0]._replace(seconds=median(timing.seconds for timing in timings))
        for timings in zip(*rounds, strict=True)
    ]


def _typical(turns: int, run: Callable[[], tuple[Any, ...]]) -> Timing:
    return _in_turns(turns, run)[0]


def _ours(site: Site, at: str, transport: str) -> Timing:
    solution = solve(site, at, transport=transport)
    assert solution.status == "optimal"
    assert abs(solution.cost / solution.reference_cost - 1) <= TOLERANCE
    return Timing(solution.iterations, solution.seconds)


def _peer(script: str, problem: Problem, **settings: Any) -> Timing:
    answer = _peers.run(script, problem.devices, **settings)
    iterations = problem.first_accurate(answer["power_kw"])
    assert iterations, f"{script} was not accurate within {settings['iterations']} iterations"
    return Timing(iterations, answer["seconds"][iterations - 1], answer["resident_mb"])


def _central(site: Site, at: str) -> tuple[Timing, Timing]:
    """Clarabel, and SLSQP with the best scale of its objective for this very problem."""
    models, optimum = models_of(site, at), solve(site, at, method="central").cost
    tried = {gain: slsqp(site, models, optimum, gain) for gain in SLSQP_GAINS}
    best = min((gain for gain in tried if tried[gain]), key=lambda gain: tried[gain][1])
    return (
        _typical(5, lambda: clarabel(models)),
        _typical(3, lambda: slsqp(site, models, optimum, best)),
    )


def _ring(site: Site) -> str:
    problem, version = Problem.of(site), _peers.versions()
    one, six = "one process", "six processes"
    ours, theirs = {}, {}
    for layout, transport in ((one, "memory"), (six, "mqtt")):
        ours[layout], theirs[layout] = _in_turns(
            TURNS,
            partial(_ours, site, AT, transport),
            partial(_peer, "mango", problem, processes=layout == six, **MANGO),
        )
    mango, agentlib = f"mango {version['mango-agents']}", f"AgentLib-MPC {version['agentlib-mpc']}"
    others = [
        (f"disropt {version['disropt']}", six, _peer("disropt", problem, **DISROPT), 10),
        (agentlib, one, _typical(3, partial(_peer, "agentlib", problem, **AGENTLIB)), 10),
        (mango, six, theirs[six], 1),
        (mango, one, theirs[one], 1),
    ]
    for factor, word in ((0.1, "a tenth of"), (10, "ten times")):
        mistuned = MANGO | {"penalty": factor * MANGO["penalty"], "iterations": 600}
        timing = _typical(3, partial(_peer, "mango", problem, processes=True, **mistuned))
        others.append((f"mango, with {word} its best penalty", six, timing, None))
    interior, sequential = _central(site, AT)
    others += [("Clarabel", one, interior, None), ("SLSQP", one, sequential, None)]
    rows = [["gridflock", layout, *timing.cells, "", "", ""] for layout, timing in ours.items()]
    for name, layout, timing, target in others:
        ratio = timing.seconds / ours[layout].seconds
        judged = f"over {target}: {verdict(ratio > target)}" if target else ""
        resident = f"{timing.resident_mb:.0f}" if timing.resident_mb else ""
        rows.append([name, layout, *timing.cells, f"{ratio:.3g}", judged, resident])
    headings = ["solver", "runs in", "iterations", "ms", "over ours", "target", "MB a process"]
    return table(headings, rows)


def _feeder() -> str:
    try:
        site = load_site(shared("cases", "feeder13.toml"))
    except FileNotFoundError as error:
        return f"Not measured: {error}."
    rows = []
    for at in FEEDER_TIMES:
        ours = _typical(5, partial(_ours, site, at, "memory"))
        interior, sequential = _central(site, at)
        ratio = ours.seconds / sequential.seconds
        cells = [*ours.cells, *sequential.cells, interior.cells[1]]
        rows.append([at, *cells, f"{ratio:.2f}", verdict(ratio < 1)])
    headings = ["from", "our iterations", "ours, ms", "SLSQP's iterations", "SLSQP, ms"]
    return table([*headings, "Clarabel, ms", "ours over SLSQP", "under 1"], rows)


def measure() -> str:
    _peers.environment()
    install_bytecode()
    with TemporaryDirectory() as scratch:
        ring = _ring(ring_site(Path(scratch)))
    return f"""
# Against other frameworks and central solvers

## Six agents on a ring

Two generators with quadratic costs, PV, wind, a lossless battery and a load that may be shed, over
24 hourly steps of generated profiles, from cold. A plan is accurate when its cost is within 1e-4 of
the optimum, and the balance and every limit hold within 1e-4 of the peak demand. Each time is
compared with ours in as many processes; in six, ours talk through Mosquitto.

{ring}

Ours has no tuning, and its time includes electing the tree, building the models and proving the
answer. The three frameworks and SLSQP have the best settings that a scan found for this very
problem. Their set-up is not counted, and their clock stops at the first iterate that is accurate,
which they could not know themselves. We and mango take {TURNS} turns each, and the times are medians.
The others have three or five runs, and disropt has one.
[Our processes' memory](footprint.md) has its own page.

| framework | what it ran | what it cannot state in that form |
|---|---|---|
| disropt | Its ADMM between neighbours on the ring, with a penalty of {DISROPT["penalty"]:g}. Pipes replace its MPI communicator, which spins while it waits. | Private variables: every agent holds all 144 powers. Its methods for a coupling constraint, dual subgradient and primal decomposition, need diminishing steps and were not timed. |
| AgentLib-MPC | Its exchange ADMM with OSQP, and a penalty that adapts from {AGENTLIB["penalty"]:g}. | The ring: a coordinator hears every agent. Steps of unequal length. It does take nonlinear dynamics, which we do not. |
| mango | It has agents and messages, and no optimisation. So this is a bare exchange ADMM written for it, with a penalty of {MANGO["penalty"]:g}, a relaxation of {MANGO["relaxation"]:g}, and local steps as fast as ours. Processes talk by TCP, with no broker. | Nothing is ruled out, and nothing is given: this one has a fixed tree, no test for stopping, and no answer to a lost message. |

Clarabel solves the supervisor's problem to a gap of 1e-5, and its time includes assembling the
matrices. SLSQP has exact gradients, stored energy eliminated, every load fixed at its demand, and
the best of {len(SLSQP_GAINS)} scales for its objective.

## The 13-bus case

The 14 units and loads of Barco (2024), without the network, over 35 steps from cold, with all agents
in one process. SLSQP stands in for the thesis's SQP. The thesis's agents took 1.8 times as long as
that.

{_feeder()}
"""  # noqa: E501
