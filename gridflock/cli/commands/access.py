"""Write a Mosquitto configuration, certificates, logins and an access list from the graph.

Run it again after the site has changed, and reload the broker: existing secrets are kept.
"""

import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

from gridflock.cli.access_options import access_options, add_access_options
from gridflock.cli.arguments import add_json, add_site
from gridflock.cli.output import print_json
from gridflock.errors import InputError
from gridflock.site import load_site

EXAMPLE = "gridflock access site.toml --out access --host hub.local"


def configure(parser: ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument(
        "--out", metavar="DIR", type=Path, default=Path("access"), help="(default: access)"
    )
    add_access_options(parser)
    add_json(parser)


def execute(args: Namespace) -> int:
    from gridflock.deploy.access import Options, add_access
    from gridflock.deploy.folder import Folder

    site = load_site(args.site)
    folder = Folder(args.out, site.name)
    if target := folder.earlier.get("target"):
        raise InputError(f"{args.out}: holds a bundle; run gridflock deploy --target {target}")
    options = Options.of(folder, access_options(args))
    logins = list(add_access(folder, site, options))
    folder.write()
    url, configuration = options.address.url, args.out / "broker" / "mosquitto.conf"
    if args.json:
        print_json({"broker": url, "configuration": configuration, "logins": logins})
        return 0
    agent = [
        "gridflock",
        "agent",
        f"--broker={url}",
        "--",
        str(args.site),
        next(iter(site.devices)),
    ]
    environment = args.out.absolute() / "logins" / logins[0] / "env"
    print(f"Wrote the broker's files and {len(logins)} logins to {args.out}.")
    print("Start the broker, or send a running one SIGHUP:")
    print(f"  mosquitto -c {shlex.quote(str(configuration))}")
    print("Start each role with its own login, such as:")
    print(f"  (. {shlex.quote(str(environment))}; {shlex.join(agent)})")
    return 0
