"""Bid wind and pumped storage a day ahead, alone and together, and compare what they earn.

They take the grid device's prices as given, and pay a penalty on what they deliver off their bid.
The wind's errors are fitted to the days before --start, unless the device names a model. The
site's other devices play no part.
"""

from argparse import ArgumentParser, Namespace

from gridflock.cli.arguments import add_json, add_site
from gridflock.cli.choosing import device_of_kind, number
from gridflock.cli.output import console, print_json
from gridflock.site import load_site

EXAMPLE = "gridflock bid site.toml --start 2020-07-01T00:00 --days 30 --cover 0.9"


def configure(parser: ArgumentParser) -> None:
    add_site(parser)
    add, share = parser.add_argument, number(float, 0, 1)
    add("--start", "--at", metavar="T", required=True, help="when the first day starts")
    add("--days", metavar="N", type=number(int, 1, 3660), default=1, help="how many (default: 1)")
    about = "the cost of a kWh off the bid, as a multiple of its price (default: 1.1)"
    add("--penalty", metavar="X", type=number(float, 0, 1000), default=1.1, help=about)
    about = "the share of scenarios for which the storage keeps reserves (default: 0.9)"
    add("--cover", metavar="P", type=share, default=0.9, help=about)
    about = "the share of each error that the storage takes on (default: 1)"
    add("--share", metavar="P", type=share, default=1.0, help=about)
    about = "how many scenarios to draw for each day (default: 2000)"
    add("--count", metavar="N", type=number(int, 10, 100_000), default=2000, help=about)
    add("--seed", metavar="N", type=number(int, 0), default=0, help="which ones (default: 0)")
    for option in ("wind", "storage", "grid"):
        add(f"--{option}", metavar="NAME", help=f"which {option} device, if there are several")
    add_json(parser)


def execute(args: Namespace) -> int:
    from gridflock.planning.bids import Market, study
    from gridflock.reference.bidding import Strategy

    site = load_site(args.site)
    market = Market(
        site,
        device_of_kind(site, "wind", args.wind, "--wind"),
        device_of_kind(site, "pumped_hydro", args.storage, "--storage"),
        device_of_kind(site, "grid", args.grid, "--grid"),
    )
    days = list(market.days(site.parse_time(args.start), args.days, args.count, args.seed))
    result = study(market, days, Strategy(args.penalty, args.cover, args.share))
    if args.json:
        print_json(result)
    else:
        from gridflock.cli.views.bids import show_bids

        show_bids(console(), site, days[0].horizon, result)
    return 0
