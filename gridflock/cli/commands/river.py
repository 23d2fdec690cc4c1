"""Schedule a river at the grid's export prices, with heads, hill diagrams and starts.

The river takes the prices as given. The schedule is replayed through the exact nonlinear model,
and every figure shown comes from that replay. The site's other devices play no part.
"""

from argparse import ArgumentParser, Namespace
from typing import Any

from gridflock.cli.arguments import add_json, add_site, duration
from gridflock.cli.choosing import device_of_kind
from gridflock.cli.output import console, print_json
from gridflock.errors import InputError
from gridflock.site import load_site

EXAMPLE = "gridflock river site.toml --at 2025-06-02T00:00 --json"


def configure(parser: ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--at", metavar="T", required=True, help="when the schedule starts")
    parser.add_argument("--river", metavar="NAME", help="which hydro device, if there are several")
    parser.add_argument("--grid", metavar="NAME", help="which grid device, if there are several")
    parser.add_argument(
        "--time-limit",
        metavar="D",
        type=duration,
        default="60s",
        help="after about this long, settle for the best so far (default: 60s)",
    )
    add_json(parser)


def execute(args: Namespace) -> int:
    from gridflock.devices.grid import Grid
    from gridflock.devices.hydro import Hydro
    from gridflock.reference.river import Market, schedule_river

    site = load_site(args.site)
    name, outlet = (
        device_of_kind(site, "hydro", args.river, "--river"),
        device_of_kind(site, "grid", args.grid, "--grid"),
    )
    river, grid = site.devices[name], site.devices[outlet]
    assert isinstance(river, Hydro) and isinstance(grid, Grid)
    if not grid.max_export_kw:
        raise InputError(
            f"{site.path}: devices.{outlet}.max_export_kw: found 0, so the river can sell "
            "nothing; give the connection's limit"
        )
    inputs = site.inputs(site.parse_time(args.at))
    horizon = inputs[name].horizon
    market = Market(inputs[outlet].series["export_price"], grid.max_export_kw)
    study = schedule_river(river, inputs[name], market, args.time_limit)
    best = study.best
    result: dict[str, Any] = {
        "river": name,
        "converged": study.converged,
        "programmes": study.programmes,
        "profit": best.profit,
        "revenue": best.revenue,
        "start_cost": best.start_cost,
        "water_used": best.water_used,
        "constant_head_profit": study.constant_head.profit,
        "starting_head_profit": study.starting_head.profit,
        "step_hours": horizon.step_hours,
        "price": market.price,
        "power_kw": best.power_kw,
        "details": best.columns,
    }
    if args.json:
        print_json(result)
    else:
        from gridflock.cli.views.river import show_study

        show_study(console(), site, horizon, result)
    return 0
