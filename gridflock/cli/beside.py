"""The dashboard beside `gridflock run`. It listens to the run's broker, as any other would."""

import asyncio
import logging
import sys
import threading
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Coroutine, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from gridflock.broker import failover
from gridflock.broker.address import parse_broker
from gridflock.broker.loop import new_event_loop
from gridflock.cli import logs
from gridflock.errors import InputError

if TYPE_CHECKING:
    from gridflock.runs.progress import Observer, Run
    from gridflock.site import Site


def port(text: str) -> int:
    """The argparse type of a TCP port."""
    if not (text.isdecimal() and int(text) <= 65535):
        raise ArgumentTypeError(f"{text!r} is not a port; give a number from 0 to 65535")
    return int(text)


def add_dashboard(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--dashboard",
        metavar="PORT",
        type=port,
        help="serve the web page and /metrics on this loopback port "
        "(default: a free one, and none with --json)",
    )


@contextmanager
def dashboard_beside(args: Namespace, site: "Site", observer: "Observer") -> Iterator["Observer"]:
    """Print the page's address, and give an observer that also leads it to the run's broker."""
    over_mqtt = args.transport == "mqtt" and (args.method or site.control.method) != "central"
    if args.dashboard is not None and not over_mqtt:
        raise InputError(
            "--dashboard is fed from MQTT, which --transport memory and the method 'central' "
            "do not use; leave out the one or the other"
        )
    if args.dashboard is None and (args.json or not over_mqtt):
        yield observer
        return

    from gridflock.monitor.server import serving
    from gridflock.monitor.sites import Sites

    sites, following = Sites(site.name), False
    with ExitStack() as stack:
        url = stack.enter_context(serving(sites, args.dashboard or 0))

        def observe(run: "Run") -> None:
            nonlocal following
            if run.broker_url and not following:
                following = True
                brokers = [parse_broker(each) for each in args.broker or [run.broker_url]]
                stack.enter_context(_in_a_thread(sites.follow(brokers)))
                if not args.json:
                    print(f"Dashboard: {url}", flush=True)
                elif logs.are_json():
                    logging.getLogger(__name__).warning("Dashboard: %s", url)
                else:
                    print(f"Dashboard: {url}", file=sys.stderr)
            observer(run)

        yield observe


@contextmanager
def _in_a_thread(job: Coroutine[Any, Any, None]) -> Iterator[None]:
    loop = new_event_loop()
    task = loop.create_task(job)

    def work() -> None:
        with suppress(asyncio.CancelledError):
            loop.run_until_complete(task)

    thread = threading.Thread(target=work, daemon=True)

    def from_elsewhere(record: logging.LogRecord) -> bool:
        """The run reports an outage itself, and stopping its broker at the end is not one."""
        return record.thread != thread.ident

    failover.logger.addFilter(from_elsewhere)
    thread.start()
    try:
        yield
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
        loop.close()
        failover.logger.removeFilter(from_elsewhere)
