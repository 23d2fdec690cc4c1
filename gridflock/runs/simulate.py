"""The closed loop: agents, plant and supervisor, step after step."""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import ExitStack, aclosing, closing, suppress
from datetime import datetime
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory

from gridflock.agents.plant.physics import StepRecord
from gridflock.agents.plant.record import Recorder, make_room, read_journal
from gridflock.agents.plant.schedule import Schedule
from gridflock.agents.report import DeviceState, SupervisorState
from gridflock.agents.supervisor.history import HISTORY, History
from gridflock.agents.supervisor.judge import judge
from gridflock.broker import documents, loop
from gridflock.broker.address import BrokerAddress, parse_broker
from gridflock.broker.topics import ANY, Topics, device_of
from gridflock.broker.watch import Received, watch
from gridflock.devices.model import BALANCE
from gridflock.errors import InputError
from gridflock.runs.in_memory import closed_loop
from gridflock.runs.launcher import Launcher, launch
from gridflock.runs.progress import Observer, Run
from gridflock.runs.solve import Transport, check_options, moment
from gridflock.settings import parse_duration
from gridflock.site import Site

log = logging.getLogger(__name__)

_LAST_VERDICT_S = 30.0
"""How long the end of a run waits for a supervisor that has fallen silent."""


def simulate(
    site: Site,
    start: str | datetime | None = None,
    duration: str | float | None = None,
    *,
    speed: float = inf,
    method: str | None = None,
    transport: Transport = "memory",
    brokers: Sequence[str] = (),
    out: str | Path | None = None,
    observer: Observer = lambda run: None,
) -> Run:
    """Run a site against the simulated plant. `duration` is such as "24h", or seconds.

    Ctrl-C ends it early, with `interrupted` set and all that was recorded kept.
    """
    site = site.with_method(method)
    check_options(site, transport, brokers)
    addresses = [parse_broker(url) for url in brokers]
    try:
        seconds = parse_duration(duration) if isinstance(duration, str) else duration
    except ValueError as error:
        raise InputError(str(error)) from None
    if not speed > 0 or (seconds is not None and not 0 < seconds < inf):
        raise InputError("a run needs a duration and a speed above zero")
    run = Run(site, Schedule.of(site, moment(site, start) if start else None, seconds, speed))
    folder = None if out is None else Path(out)
    try:
        if transport == "memory" or site.control.method == "central":
            _run_in_memory(run, folder, observer)
        else:
            with TemporaryDirectory(prefix="gridflock-") as scratch:
                loop.run(_run_over_mqtt(run, addresses, folder or Path(scratch), observer))
    except KeyboardInterrupt:
        run.interrupted = True
    if short := run.short_of_reserve:
        log.warning(
            "control.reserve was not met in %d of %d steps, first at %s: up to %.4g kW short",
            len(short),
            len(run.verdicts),
            short[0].time,
            max(verdict.reserve_short_kw for verdict in short),
        )
    return run


def _run_in_memory(run: Run, out: Path | None, observer: Observer) -> None:
    site = run.site
    with ExitStack() as stack:
        if out:
            make_room(out)
            recorder = Recorder(site, out, run.schedule.first_step)
            retention_s = site.monitor.history_retention
            history = stack.enter_context(closing(History(out / HISTORY, retention_s)))
        began = time.monotonic()
        for tick, reports, record in closed_loop(site, run.schedule):
            run.verdicts[tick.step] = judge(site, reports)
            if run.hopeless:
                return
            if plan := next(iter(reports.values())).plan:
                run.prices[tick.step] = plan.prices[BALANCE][0]
            time.sleep(max(began + run.schedule.due_s(tick) - time.monotonic(), 0))
            run.records.append(record)
            if out:
                recorder.add(record)
                history.record(run.verdicts[tick.step], reports)
            observer(run)


async def _run_over_mqtt(
    run: Run, brokers: Sequence[BrokerAddress], out: Path, observer: Observer
) -> None:
    started = False
    try:
        async with launch(run.site, brokers) as launcher:
            make_room(out)
            started, run.broker_url = True, launcher.brokers[0].url
            observer(run)
            await launcher.start(
                "supervisor",
                "supervisor",
                f"--history={out.absolute() / HISTORY}",
                launcher.site_file,
                restart=True,
            )
            await launcher.start_agents(restart=True)
            await launcher.unless_one_fails(_follow(run, launcher, out, observer))
    finally:
        if started:
            run.records = read_journal(out)
            with closing(History(out / HISTORY, run.site.monitor.history_retention)) as history:
                run.verdicts |= {v.step: v for v in history.verdicts(run.schedule.first_step)}


async def _follow(run: Run, launcher: Launcher, out: Path, observer: Observer) -> None:
    """Start the plant once the supervisor is listening, and take the news until both are done."""
    site, schedule, topics = run.site, run.schedule, Topics(run.site.name)
    last_step = schedule.first_step + schedule.steps - 1
    filters = [
        topics.supervisor_status,
        topics.supervisor_state,
        topics.plant_state,
        topics.state(ANY),
    ]
    plant_started = False
    with suppress(TimeoutError):
        async with asyncio.timeout(None) as patience:
            async with aclosing(watch(launcher.brokers, filters)) as news:
                async for item in news:
                    if item.topic != topics.supervisor_status:
                        _note(run, topics, item)
                        observer(run)
                    elif item.payload == b"online" and not plant_started:
                        plant_started = True
                        await launcher.start(
                            "plant",
                            "plant",
                            f"--start={site.format_time(schedule.start)}",
                            f"--duration={schedule.steps * schedule.step_seconds:f}s",
                            f"--speed={schedule.speed!r}",
                            f"--first-step={schedule.first_step}",
                            f"--out={out.absolute()}",
                            launcher.site_file,
                            restart=True,
                        )
                    if run.hopeless:
                        return
                    if run.records and run.records[-1].step == last_step:
                        if last_step in run.verdicts:
                            return
                        patience.reschedule(asyncio.get_running_loop().time() + _LAST_VERDICT_S)


def _note(run: Run, topics: Topics, item: Received) -> None:
    """Step numbers tell this run's news from what an earlier one left on the broker."""
    schedule = run.schedule
    if item.topic == topics.plant_state:
        record = documents.load(StepRecord, item.payload)
        newest = run.records[-1].step if run.records else schedule.first_step - 1
        if record and record.step > newest:
            run.records.append(record)
    elif item.topic == topics.supervisor_state:
        verdict = documents.load(SupervisorState, item.payload)
        if verdict and verdict.step >= schedule.first_step:
            run.verdicts[verdict.step] = verdict
    elif not item.retained and (state := documents.load(DeviceState, item.payload)):
        run.pids[device_of(item.topic)] = state.pid
        if state.price is not None:
            with suppress(InputError):
                index = (run.site.parse_time(state.time) - schedule.start) / schedule.step_seconds
                run.prices[schedule.first_step + int(index + 1e-6)] = state.price
