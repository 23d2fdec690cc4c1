"""The supervisor as a process: reports in, verdicts out."""

import asyncio
import logging
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

from gridflock.agents.report import Report
from gridflock.agents.supervisor.history import History
from gridflock.agents.supervisor.judge import judge, unjudged
from gridflock.broker import documents
from gridflock.broker.address import BrokerAddress
from gridflock.broker.connection import Connection
from gridflock.broker.topics import ANY, Topics, device_of
from gridflock.site import Site

log = logging.getLogger(__name__)


class Docket:
    """Sorts reports into plans, each ready when all its members have reported."""

    def __init__(self) -> None:
        self._open: dict[int, dict[tuple[int, int], dict[str, Report]]] = {}
        self._settled: deque[int] = deque(maxlen=100)

    def add(self, name: str, report: Report) -> Iterator[tuple[dict[str, Report], bool]]:
        """Yields reports and whether they are whole. A step that never is comes out at last too."""
        plans = self._open.setdefault(report.step, {})
        key = report.epoch, report.members
        plans.setdefault(key, {})[name] = report
        is_whole = len(plans[key]) == report.members
        for step in list(self._open)[: -1 if is_whole else -2]:
            if (
                step != report.step
                and (parts := self._open.pop(step))
                and step not in self._settled
            ):
                self._settled.append(step)
                yield {name: it for part in parts.values() for name, it in part.items()}, False
        if is_whole:
            self._settled.append(report.step)
            yield plans.pop(key), True


async def supervise(
    site: Site, brokers: Sequence[BrokerAddress], history_path: Path | None = None
) -> None:
    """Run until cancelled."""
    topics, docket = Topics(site.name), Docket()
    connection = Connection(
        brokers, f"gridflock/{site.name}/supervisor/", status_topic=topics.supervisor_status
    )
    ready: asyncio.Queue[tuple[dict[str, Report], bool]] = asyncio.Queue()
    history = History(history_path, site.monitor.history_retention) if history_path else None

    def on_report(topic: str, payload: bytes, retained: bool) -> None:
        report, name = documents.load(Report, payload), device_of(topic)
        if report is not None and name in site.devices:
            for item in docket.add(name, report):
                ready.put_nowait(item)

    connection.subscribe(topics.report(ANY), on_report, qos=1)
    try:
        async with connection:
            while True:
                reports, is_whole = await ready.get()
                try:
                    state = await asyncio.to_thread(judge if is_whole else unjudged, site, reports)
                except (LookupError, TypeError, ValueError, OverflowError, OSError) as error:
                    log.warning("passed over reports that do not fit %s: %r", site.path, error)
                    continue
                if history:
                    history.record(state, reports)
                connection.publish(
                    topics.supervisor_state, documents.dump(state), qos=1, retain=True
                )
    finally:
        if history:
            history.close()
