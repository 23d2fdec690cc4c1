"""The part of `gridflock check` that concerns real devices."""

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from typing import Any

from gridflock.cli.arguments import duration
from gridflock.cli.output import console
from gridflock.errors import InputError
from gridflock.site import Site


def add_live(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("real devices")
    add = group.add_argument
    add("--live", action="store_true", help="read each device once; flag a wrong sign or unit")
    add("--device", metavar="NAME", action="append", help="read only this one (may be repeated)")
    add("--broker", metavar="URL", action="append", help="the site's broker, for MQTT devices")
    add("--wait", metavar="D", type=duration, help="how long to wait for a value (default: 15s)")


def examine(site: Site, args: Namespace) -> dict[str, Any]:
    """Check the drivers' tables. With --live, give the key that the description gains."""
    from gridflock.broker import loop
    from gridflock.broker.address import parse_broker
    from gridflock.drivers.live import check_live
    from gridflock.drivers.registry import check_drivers

    check_drivers(site)
    if not args.live:
        if args.device or args.broker or args.wait:
            raise InputError("--device, --broker and --wait are for reading devices; add --live")
        return {}
    brokers = [parse_broker(url) for url in args.broker or ()]
    findings = loop.run(check_live(site, args.device or (), brokers, args.wait or 15.0))
    return {"live": {name: asdict(finding) for name, finding in findings.items()}}


def conclude(examined: dict[str, Any], *, quiet: bool) -> int:
    """Show what was read, and give the exit status."""
    findings = examined.get("live", {})
    for name, each in {} if quiet else findings.items():
        values = ", ".join(
            f"{key} = {value + 0.0:.5g}" if isinstance(value, float) else f"{key} = {value}"
            for key, value in each["values"].items()
        )
        mode = "control" if each["control"] else "shadow"
        lines = [f"\n{name} ({each['driver']}, {mode}): {values or 'no reading'}"]
        lines += [f"  problem: {text}" for text in each["problems"]]
        lines += [f"  note: {text}" for text in each["notes"]]
        console().print("\n".join(lines), soft_wrap=True)
    return int(any(each["problems"] for each in findings.values()))
