"""Power flows as tables of buses."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    from gridflock.reference.opf import Optimum
    from gridflock.runs.solve import Solution


def show_flow(
    console: Console, voltage_pu: Mapping[str, float], angles: Mapping[str, float], losses_kw: float
) -> None:
    rows = ((bus, f"{it:.5f}", f"{angles[bus]:.3f}") for bus, it in voltage_pu.items())
    console.print(_table(["bus", "voltage, pu", "angle, °"], rows))
    console.print(_summary(voltage_pu, losses_kw))


def show_optimum(console: Console, found: "Optimum") -> None:
    buses = ((bus, f"{it:.5f}", f"{found.price[bus]:.5g}") for bus, it in found.voltage_pu.items())
    console.print(_table(["bus", "voltage, pu", "price per kWh"], buses))
    outputs = (
        (str(it["bus"]), f"{it['power_kw']:z,.1f}", f"{it['reactive_kvar']:z,.1f}")
        for it in found.generators
    )
    console.print(_table(["generator at bus", "kW", "kvar"], outputs))
    console.print(_summary(found.voltage_pu, found.losses_kw or 0.0))
    console.print(
        f"optimal by {found.variant}: cost {found.cost:,.8g} per hour, "
        f"{found.iterations} iterations"
    )


def show_buses(console: Console, solution: "Solution") -> None:
    """The first step of a site's plan, and each bus's extremes over all of it."""
    rows = (
        (bus, *(f"{v:.4f}" for v in (it[0], min(it), max(it))), f"{solution.bus_price[bus][0]:.4g}")
        for bus, it in solution.voltage_pu.items()
    )
    console.print(_table(["bus", "voltage now, pu", "lowest", "highest", "price now"], rows))
    sources = ((name, f"{it[0]:z,.2f}") for name, it in solution.reactive_kvar.items() if any(it))
    console.print(_table(["device", "kvar now"], sources))
    now = {bus: it[0] for bus, it in solution.voltage_pu.items()}
    console.print("now: " + _summary(now, solution.losses_kw[0]))


def _summary(voltage_pu: Mapping[str, float], losses_kw: float) -> str:
    low, high = (pick(voltage_pu, key=voltage_pu.__getitem__) for pick in (min, max))
    return (
        f"losses {losses_kw:,.3f} kW; voltage from {voltage_pu[low]:.5f} at bus {low} "
        f"to {voltage_pu[high]:.5f} at bus {high}"
    )


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(headings[0], box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in headings[1:]:
        table.add_column(heading, justify="right")
    for row in rows:
        table.add_row(*row)
    return table
