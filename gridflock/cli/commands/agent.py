"""Run one device's agent, for its own machine or container."""

from argparse import ArgumentParser, Namespace
from contextlib import suppress
from pathlib import Path

from gridflock.agents.device.process import Agent
from gridflock.agents.methods import check_method
from gridflock.broker import loop
from gridflock.broker.address import parse_broker
from gridflock.cli.arguments import add_broker, add_method, add_site
from gridflock.errors import InputError
from gridflock.site import load_site

EXAMPLE = "gridflock agent site.toml battery --broker mqtt://localhost:1883"


def configure(parser: ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("name", metavar="NAME", help="the device's name in the site file")
    add_broker(parser, required=True)
    add_method(parser)
    parser.add_argument(
        "--simulated", action="store_true", help="use the simulated plant, whatever the driver"
    )
    parser.add_argument("--state-dir", metavar="DIR", type=Path, help="where the last plan is kept")


def execute(args: Namespace) -> int:
    site = load_site(args.site, whole=False).with_method(args.method)
    check_method(site)
    config, mixture = site.agent(args.name), site.mixture()
    if mixture and config.device.driver is None and not args.simulated:
        raise InputError(f"{mixture}; or start every agent with --simulated")
    agent = Agent(
        config,
        site.path,
        [parse_broker(url) for url in args.broker],
        simulated=args.simulated,
        state_folder=args.state_dir,
    )
    del site  # from here on, the process holds nothing of any other device
    with suppress(KeyboardInterrupt):  # the ordinary way to stop
        loop.run(agent.serve())
    return 0
