"""Write a bundle that runs a site: broker, logins, agents, supervisor and dashboard.

Each agent is given only its own device's table and data. A site with no drivers is simulated.
Run it again after the site has changed: existing secrets are kept.
"""

import shlex
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from importlib import import_module
from ipaddress import ip_address
from pathlib import Path
from re import fullmatch

from gridflock.agents.methods import check_method
from gridflock.agents.plant.schedule import Schedule
from gridflock.cli.access_options import access_options, add_access_options
from gridflock.cli.arguments import add_json, add_site, duration
from gridflock.cli.output import print_json
from gridflock.errors import InputError
from gridflock.site import Site, load_site

EXAMPLE = """
    gridflock deploy site.toml --target compose
    gridflock deploy site.toml --target systemd --host hub.local --out bundle
"""

_DEFAULTS = {"image": "gridflock:local", "dashboard_host": "127.0.0.1", "dashboard_port": 8080}


def configure(parser: ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--target", choices=("compose", "systemd", "kubernetes"), required=True)
    parser.add_argument("--out", metavar="DIR", type=Path, help="(default: SITE-TARGET)")
    add_json(parser)
    add_access_options(parser)
    group = parser.add_argument_group("services", "The folder remembers these too.")
    group.add_argument(
        "--image", type=_image, help="the container image (default: gridflock:local)"
    )
    group.add_argument("--dashboard-host", metavar="IP", type=_address, help="(default: 127.0.0.1)")
    group.add_argument("--dashboard-port", metavar="PORT", type=int, help="(default: 8080)")
    group = parser.add_argument_group("simulated plant")
    group.add_argument("--start", metavar="T", help="(default: where the data start)")
    group.add_argument("--duration", metavar="D", type=duration, help="(default: 24h)")
    group.add_argument(
        "--speed", metavar="N", type=float, default=60, help="seconds per second (default: 60)"
    )


def execute(args: Namespace) -> int:
    from gridflock.deploy.access import Options, add_access, check_port
    from gridflock.deploy.folder import Folder
    from gridflock.deploy.services import Bundle, add_services
    from gridflock.drivers.registry import check_drivers

    target = import_module(f"gridflock.deploy.{args.target}")
    site = load_site(args.site)
    check_method(site)
    check_drivers(site)
    if mixture := site.mixture():
        raise InputError(mixture)
    if site.control.method == "central":
        raise InputError(f"{site.path}: control.method: 'central' has no agents; choose another")
    for name in site.devices:
        site.feed(name).check()
    out = args.out or Path(f"{site.name}-{args.target}")
    folder = Folder(out, site.name)
    options = Options.of(folder, access_options(args))
    given = {key: getattr(args, key) for key in _DEFAULTS if getattr(args, key) is not None}
    chosen = _DEFAULTS | folder.earlier.get("services", {}) | given
    check_port(chosen["dashboard_port"], "--dashboard-port")
    if chosen["dashboard_port"] == options.port:
        raise InputError(f"--dashboard-port: {options.port} is the broker's; choose another")
    folder.record |= {"target": args.target, "services": chosen}

    placement = target.placement(site.name)
    add_access(folder, site, options, placement)
    services = add_services(
        folder, site, placement, options.hosts, chosen["dashboard_port"], _pace(site, args)
    )
    commands = target.write(Bundle(site, folder, options, services, **chosen))
    names = ["broker", *(service.name for service in services)]
    if args.json:
        print_json({"out": out, "target": args.target, "services": names, "start": commands})
        return 0
    print(f"Wrote {len(names)} services to {out}. It holds secrets: keep it private.")
    if "plant" in names:
        print("The devices have no drivers, so they are simulated, by the service plant.")
    if args.target != "systemd" and chosen["image"] == _DEFAULTS["image"]:
        print("Build the image first, in gridflock's source folder:")
        print(f"  docker build -f deploy/Dockerfile -t {chosen['image']} .")
    print("Start it with:", f"cd {shlex.quote(str(out.absolute()))}", *commands, sep="\n  ")
    return 0


def _pace(site: Site, args: Namespace) -> list[str]:
    """The plant's arguments, checked now and written in a form that needs no quoting."""
    if not args.speed > 0:
        raise InputError(f"--speed: found {args.speed:g}; give a number above zero")
    words = [f"--speed={args.speed:g}"]
    start = site.parse_time(args.start) if args.start else None
    if start is not None:
        words.append(f"--start={site.format_time(start)}")
    if args.duration:
        words.append(f"--duration={args.duration:f}s")
    if words[1:]:
        Schedule.of(site, start, args.duration)
    return words


def _image(text: str) -> str:
    if not fullmatch(r"[A-Za-z0-9][A-Za-z0-9._:/@-]*", text):
        raise ArgumentTypeError(f"{text!r} is not an image; write it like example.org/gridflock:1")
    return text


def _address(text: str) -> str:
    try:
        return str(ip_address(text.replace("%", " ")))
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is no IP address; 0.0.0.0 means every one") from None
