"""A study's progress, its answer, and the plot of its convergence."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table

from gridflock.planning.plan import Run
from gridflock.planning.study import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WHY = {
    "gap": "the bounds have met",
    "interval": "the bound is inside the confidence interval",
    "stall": "the bound has stopped rising",
    "iterations": "the iterations are used up",
    "time": "the time is up",
}
_STAGES_SHOWN = 24


@contextmanager
def progress(console: Console, study: Study) -> Iterator[Callable[[Run], None]]:
    """A bar, on a terminal only."""
    columns = BarColumn(), MofNCompleteColumn(), TimeElapsedColumn()
    label = TextColumn("{task.description}", markup=False)
    bar = Progress(label, *columns, console=console, transient=True)
    task = bar.add_task("starting", total=study.solver.max_iterations)

    def watch(run: Run) -> None:
        text = f"SDDP iteration {run.policy.iterations}"
        if run.history:
            last = run.history[-1]
            text += f", lower bound {_number(last.lower_bound)}"
            text += "" if last.cost is None else f", cost {_number(last.cost)}"
        bar.update(task, description=text, completed=len(run.history))

    if console.is_terminal:
        with bar:
            yield watch
    else:
        yield lambda _: None


def show(console: Console, title: str, result: dict[str, Any]) -> None:
    means = result["means"]
    columns = {f"price\n{name}": each for name, each in means["price"].items()}
    columns |= {
        "stored\n" + key.partition(".")[2]: v for key, v in means.get("storage", {}).items()
    }
    for group in ("deficit", "violation"):
        columns |= {f"{group}\n{n}": v for n, v in means.get(group, {}).items() if max(v) > 0}
    table = Table("stage", title=f"{title}: means by stage", box=box.SIMPLE_HEAD)
    shown = list(columns.items())[: max(console.width // 13 - 1, 1)]
    for heading, _ in shown:
        table.add_column(heading, justify="right")
    rows = list(zip(*(values for _, values in shown), strict=True))
    for stage, row in enumerate(rows[:_STAGES_SHOWN], 1):
        table.add_row(
            str(stage), *(f"{each:,.0f}" if each >= 1e5 else f"{each:,.5g}" for each in row)
        )
    console.print(table)
    if rows[_STAGES_SHOWN:] or len(shown) < len(columns):
        console.print("--json has every stage and every figure")
    if "build" in result:
        for entry in result["schedule"]:
            console.print(
                "build {units:,.6g} × {name}, in service from stage {stage}".format(**entry)
            )
        spent = f"investment {_number(result['investment_cost'])}"
        console.print(spent if result["schedule"] else "build nothing")
    low, high = map(_number, result["confidence_interval"])
    how = "over the whole tree" if result["exact"] else f"95 % interval {low} to {high}"
    console.print(f"lower bound {_number(result['lower_bound'])}")
    console.print(f"expected cost {_number(result['expected_cost'])} ({how})")
    gap = "" if result["gap"] is None else f"gap {result['gap']:.3%}, "
    console.print(
        f"{result['status'].replace('_', ' ')}: {_WHY[result['stopped_by']]} "
        f"({gap}{result['iterations']} iterations, {result['seconds']:.1f} s)"
    )


def plot(title: str, result: dict[str, Any]) -> "Figure":
    from gridflock.cli.views.figures import legend, panels, plain

    storage = result["means"].get("storage", {})
    figure, (bounds, *rest) = panels(title, [2.0] + [1.5] * bool(storage), share_x=False)
    history = result["history"]
    steps = [each["iteration"] for each in history]
    bounds.plot(steps, [each["lower_bound"] for each in history], ".-", label="lower bound")
    if costs := [each for each in history if each["cost"] is not None]:
        at, cost, error = ([each[key] for each in costs] for key in ("iteration", "cost", "error"))
        bounds.errorbar(at, cost, [1.96 * each for each in error], fmt="o", label="policy's cost")
    bounds.axhline(result["expected_cost"], color="0.4", linestyle=":", label="expected cost")
    bounds.axhspan(*result["confidence_interval"], color="0.4", alpha=0.15)
    bounds.set(xlabel=f"{'Benders' if 'build' in result else 'SDDP'} iteration", ylabel="cost")
    legend(bounds)
    for axes in rest:
        for name, levels in storage.items():
            axes.plot(range(1, len(levels) + 1), levels, ".-", label=plain(name))
        axes.set(xlabel="stage", ylabel="mean storage at its end")
        legend(axes)
    return figure


def _number(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 100 else f"{value:.6g}"
