"""Day-ahead bids, and what they earned."""

from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from gridflock.cli.views.details import show_details
from gridflock.cli.views.plan import figure
from gridflock.horizon import Horizon
from gridflock.site import Site

_ROWS = {
    "revenue": "energy sold, less pumping",
    "penalties": "penalties",
    "stored_value": "water gained",
    "profit": "profit",
    "imbalance_kwh": "kWh off the bid",
}


def show_bids(console: Console, site: Site, first: Horizon, study: dict[str, Any]) -> None:
    """The bids themselves are shown for a single day."""
    day, *later = study["days"]
    if not later:
        columns = {"price": day["price"], "wind.bid": day["wind_bid_kw"], "wind.kw": day["wind_kw"]}
        columns["alone.bid"] = day["separate"]["storage_bid_kw"].round(3) + 0.0
        for heading, key in (("bid", "storage_bid_kw"), ("kw", "storage_kw"), ("soc", "soc")):
            columns[f"joint.{heading}"] = day["joint"][key].round(3) + 0.0
        show_details(console, site, first, "the wind, and the storage alone and joint", columns)
    days = f"{len(later) + 1} days" if later else "the day"
    table = Table(f"{site.currency}, {days}", box=box.SIMPLE_HEAD, pad_edge=False)
    for heading in ("separate", "joint"):
        table.add_column(heading, justify="right")
    for key, name in _ROWS.items():
        table.add_row(name, *(figure(round(study[it][key], 4)) for it in ("separate", "joint")))
    console.print(table)
    more = figure(study["joint"]["profit"] - study["separate"]["profit"])
    gain = "" if study["gain"] is None else f" ({study['gain']:+.1%})"
    console.print(
        f"joint operation gains {more} {site.currency}{gain}; the storage's bids give up "
        f"{figure(round(study['opportunity_cost'], 4))} for it"
    )
