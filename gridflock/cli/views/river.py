"""A river's schedule, and what it earns beside simpler ones."""

from typing import Any

from rich.console import Console

from gridflock.cli.views.details import show_details
from gridflock.horizon import Horizon
from gridflock.site import Site


def show_study(console: Console, site: Site, horizon: Horizon, study: dict[str, Any]) -> None:
    columns = {"price": study["price"], "power_kw": study["power_kw"]} | study["details"]
    show_details(console, site, horizon, f"{study['river']}, by the exact model", columns)
    console.print(
        "profit {profit:,.2f} {currency}: revenue {revenue:,.2f}, less starts {start_cost:,.2f} "
        "and water {water_used:,.2f}".format(currency=site.currency, **study)
    )
    for key, how in (
        ("constant_head_profit", "a fixed kW per m³/s"),
        ("starting_head_profit", "the hill diagrams at the starting heads"),
    ):
        gain = f" (gain {study['profit'] / study[key] - 1:.2%})" if study[key] > 0 else ""
        console.print(f"planned with {how}: {study[key]:,.2f}{gain}")
    if not study["converged"]:
        console.print("the time ran out; a longer --time-limit may find more")
