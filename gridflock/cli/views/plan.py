"""One plan as a table."""

from rich import box
from rich.console import Console
from rich.table import Table

from gridflock.cli.views.buses import show_buses
from gridflock.cli.views.details import show_details
from gridflock.runs.solution import Solution
from gridflock.site import Site


def figure(value: float | None) -> str:
    """About four digits, whatever the site's size or currency."""
    if value is None:
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 9) + 0.0:.4g}"


def show_plan(console: Console, site: Site, start: float, solution: Solution) -> None:
    edges = site.control.horizon_at(start).edges
    names = list(solution.power_kw)
    per_table = max((console.width - 28) // (max(9, *map(len, names)) + 3), 1)
    for first in range(0, len(names), per_table):
        shown = names[first : first + per_table]
        table = Table("from", box=box.SIMPLE_HEAD, title="kW into the grid", pad_edge=False)
        for heading in ("price", *shown):
            table.add_column(heading, justify="right")
        for step, price in enumerate(solution.price):
            powers = (figure(round(solution.power_kw[name][step], 4)) for name in shown)
            table.add_row(site.format_time(edges[step])[5:16], figure(price), *powers)
        console.print(table)
    for name, columns in solution.details.items():
        show_details(console, site, site.control.horizon_at(start), name, columns)
    if solution.voltage_pu:
        show_buses(console, solution)
    reference = "none" if solution.reference_cost is None else f"{solution.reference_cost:,.8g}"
    console.print(
        f"{solution.status} by {solution.method}: cost {solution.cost:,.8g} {site.currency}, "
        f"central reference {reference}\n"
        f"{solution.iterations:,} iterations, {solution.rounds:,} rounds, "
        f"{solution.messages:,} messages, {solution.seconds:.3g} s"
    )
