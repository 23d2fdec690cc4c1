"""Validate a site and its series, and describe it."""

from argparse import ArgumentParser, Namespace
from typing import Any

from gridflock.cli.arguments import add_json, add_site
from gridflock.cli.live_check import add_live, conclude, examine
from gridflock.cli.output import console, print_json
from gridflock.settings import format_duration
from gridflock.site import Site, load_site

EXAMPLE = "gridflock check site.toml --at 2025-06-02T12:00"


def configure(parser: ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--at", metavar="T", help="also check that the data cover a plan from T")
    add_json(parser)
    add_live(parser)


def execute(args: Namespace) -> int:
    site = load_site(args.site)
    span = site.span()
    for name in site.devices:
        site.feed(name).check()
        site.feed(name).check_tables()
    if args.at is not None:
        site.inputs(site.parse_time(args.at))
    elif span:
        site.inputs(span[0])  # the data must be long enough for one plan at least
    live = examine(site, args)
    (print_json if args.json else _show)(_describe(site) | live)
    return conclude(live, quiet=args.json)


def _describe(site: Site) -> dict[str, Any]:
    span = site.span()
    return {
        "name": site.name,
        "timezone": site.zone.key,
        "currency": site.currency,
        "method": site.control.method,
        "horizon": [
            {"step": format_duration(part.step), "count": part.count}
            for part in site.control.horizon
        ],
        "grid_former": site.grid_former,
        "data": span and {"start": site.format_time(span[0]), "end": site.format_time(span[1])},
        "devices": {
            name: {"kind": each.kind, "rating_kw": each.rating_kw, "neighbours": site.graph[name]}
            for name, each in site.devices.items()
        },
    }


def _show(site: dict[str, Any]) -> None:
    from rich.table import Column, Table

    headings = ("device", "kind", "rating kW", "neighbours")
    table = Table(*(Column(heading, overflow="fold") for heading in headings), box=None)
    for name, device in site["devices"].items():
        rating = "" if device["rating_kw"] is None else f"{device['rating_kw']:g}"
        table.add_row(name, device["kind"], rating, ", ".join(device["neighbours"]))
    horizon = ", then ".join(f"{part['count']} x {part['step']}" for part in site["horizon"])
    data = "{start} to {end}".format_map(site["data"]) if site["data"] else "constants only"
    console().print(
        f"Site {site['name']} is valid ({site['timezone']}, {site['currency']}).\n",
        table,
        f"\ngrid-former  {site['grid_former'] or 'none'}\nmethod       {site['method']}"
        f"\nhorizon      {horizon}\ndata         {data}",
    )
