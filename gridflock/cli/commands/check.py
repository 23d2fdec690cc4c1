"""Validate a site and its series, and describe it."""

import logging
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from gridflock.cli.arguments import add_json, add_site
from gridflock.cli.live_check import add_live, conclude, examine
from gridflock.cli.output import console, print_json
from gridflock.errors import InputError
from gridflock.series import Profile
from gridflock.series.summary import summarise
from gridflock.settings import format_duration
from gridflock.site import Site, load_site

EXAMPLE = "gridflock check site.toml --at 2025-06-02T12:00"

_MOST_PANELS = 60


def configure(parser: ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument(
        "--at", metavar="T", help="check the data that a plan from T needs, not all"
    )
    parser.add_argument("--plot", metavar="PNG", type=Path, help="draw every series into this file")
    add_json(parser)
    add_live(parser)


def execute(args: Namespace) -> int:
    site = load_site(args.site)
    span = site.span()
    for name in site.devices:
        site.feed(name).check_tables()
        if args.at is None:  # else a gap matters only if that plan falls into it
            site.feed(name).check()
    if args.at is not None:
        horizon = site.control.horizon_at(site.parse_time(args.at))
        site.check_covers(horizon.start, horizon.end)
    elif span:
        site.inputs(span[0])  # the data must be long enough for one plan at least
    if mixture := site.mixture():
        logging.getLogger(__name__).warning("%s", mixture)
    live = examine(site, args)
    profiles: dict[str, Profile] = {}
    series = {}
    for name in site.devices:
        for key, (reading, profile) in site.feed(name).readings().items():
            profiles[f"{name}.{key}"] = profile
            series[f"{name}.{key}"] = summarise(reading, profile, site.zone)
    if args.plot:
        _plot(site, profiles, args.plot)
    if args.json:
        print_json(_describe(site) | {"series": series} | live)
    else:
        from gridflock.cli.views.series import show_series

        for key, summary in series.items():
            console().print(key)
            show_series(summary, profiles[key], height=1)
            console().print()
        _show(_describe(site))
    return conclude(live, quiet=args.json)


def _plot(site: Site, profiles: dict[str, Profile], path: Path) -> None:
    from gridflock.cli.views.series import plot_series

    if not 0 < len(profiles) <= _MOST_PANELS:
        raise InputError(
            f"{site.path}: found {len(profiles)} series from files, and --plot draws 1 to "
            f"{_MOST_PANELS}; leave it out, or draw one with gridflock series"
        )
    plot_series(profiles, site.name, site.zone, path)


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
        "network": site.network
        and {
            "buses": site.network.buses,
            "lines": len(site.network.table.lines),
            "slack_bus": site.network.slack_bus,
            "reactive": site.control.reactive,
        },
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
    if network := site["network"]:
        console().print(
            f"network      {len(network['buses'])} buses and {network['lines']} lines, held at bus "
            f"{network['slack_bus']}; reactive power: {network['reactive']}"
        )
