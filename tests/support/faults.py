"""Agents on the wall clock, a plant, and seeded schedules of everything that can go wrong.

`check_schedule(site, seed)` raises, naming the seed, if a promise is broken.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import count
from random import Random

import numpy as np

from gridflock import load_site
from gridflock.agents.device import store
from gridflock.agents.device.controller import Controller
from gridflock.agents.device.pacer import Pacer
from gridflock.agents.plant.physics import Plant
from gridflock.agents.supervisor.judge import judge
from gridflock.broker import documents
from gridflock.broker.memory import Conditions, MemoryNetwork
from gridflock.devices.base import UNACCOUNTED
from gridflock.drivers import Reading
from tests.support.sites import AT, random_site

CONTROL = 'horizon = [{ step = "30s", count = 3 }, { step = "2h", count = 4 }]\nfast_step = "10s"'


def small_site(seed, folder):
    return load_site(random_site(seed, Random(seed).randint(3, 7)).write(folder, CONTROL))


class Host:
    """An agent as its process would drive it, on a host with a clock of its own."""

    def __init__(self, world, name, config=None):
        self.world, self.name, self.skew_s = world, name, world.skews.get(name, 0.0)
        self.controller = Controller(
            config or world.site.agent(name),
            lambda setpoint: world.on_setpoint(self, setpoint),
            lambda report: world.on_report(name, report),
            incarnation=next(world.incarnations),
            simulated=False,
        )
        self.outbox, self.receive = self.controller.outbox, self.controller.receive
        self._ask_at = now = world.network.now
        self._pacer = Pacer(world.site.control, self.controller.node.clock, now)
        if saved := world.disks.get(name):
            store.restore(self.controller, documents.load(store.Saved, saved))

    @property
    def wake_at(self):
        return min(self._ask_at, self.controller.wake_at)

    def tick(self, now):
        if now >= self._ask_at:
            if tick := self._pacer.due(self.world.start + now + self.skew_s, now):
                self.controller.begin(tick, self.world.reading(self.name), now)
            self._ask_at = now + self._pacer.wait_s(now)
        self.controller.tick(now)


class World:
    """The plant moves on a second at a time. Every set-point and plan is checked as it is made."""

    def __init__(self, site, seed=0, at=AT, skews=None, absent=()):
        self.site, self.plant, self.network = site, Plant(site), MemoryNetwork(seed=seed)
        self.start, self.skews = site.parse_time(at), skews or {}
        self.incarnations, self.disks, self.meters = count(1), {}, {}
        self.plans = defaultdict(dict)  # (step, epoch, members) -> name -> report
        self.agreed = defaultdict(list)  # name -> its reports that had a plan
        self.modes = Counter()
        self._readings = self.plant.readings(self.start)
        self.hosts = {}
        for name in site.devices.keys() - set(absent):
            self.hosts[name] = None
        for name in sorted(self.hosts):
            self.boot(name)

    @property
    def time(self):
        return self.start + self.network.now

    def boot(self, name, config=None):
        self.hosts[name] = Host(self, name, config)
        self.network.attach(self.hosts[name])

    def stop(self, name):
        """Dead or frozen: the others cannot tell."""
        if name in self.network.nodes:
            controller = self.network.detach(name).controller
            if controller.planned:
                self.disks[name] = documents.dump(store.snapshot(controller, {}))

    def thaw(self, name):
        self.network.attach(self.hosts[name])

    def split(self, side):
        rest = self.site.devices.keys() - set(side)
        self.network.cut |= {pair for a in side for b in rest for pair in ((a, b), (b, a))}

    def reading(self, name):
        return self.meters.get(name, lambda reading: reading)(self._readings[name])

    def run(self, seconds):
        for _ in range(round(seconds)):
            before = self.time
            self.network.run(1.0)
            self.plant.run(self.plant.flow(before, 1.0))
            self._readings = self.plant.readings(self.time)

    def power_kw(self, name):
        return self._readings[name].power_kw

    def present_modes(self):
        return {name: self.hosts[name].controller.setpoint.mode for name in self.network.nodes}

    def on_report(self, name, report):
        if report.plan is None:
            return
        self.agreed[name].append(report)
        parts = self.plans[report.step, report.epoch, report.members]
        parts[name] = report
        if len(parts) == report.members and self.site.network is None:
            assert self.site.grid_former in parts, "a part without the grid-former has planned"
            powers = [part.plan.power_kw for part in parts.values()]
            powers += [part.plan.variables.get(UNACCOUNTED, 0) for part in parts.values()]
            imbalance = sum(map(np.array, powers))
            largest = max(device.rating_kw or 0 for device in self.site.devices.values())
            demand = sum(np.array(p.inputs.series.get("demand_kw", 0)) for p in parts.values())
            assert np.abs(imbalance).max() <= 1e-4 * (np.max(demand) or largest)

    def on_setpoint(self, host, setpoint):
        name, power_kw = host.name, setpoint.power_kw
        lowest, highest = self._limits(name)
        assert lowest <= power_kw <= highest, f"{name}: {setpoint} is out of its limits"
        if setpoint.mode == "agreed":
            assert self.agreed[name][-1].step == setpoint.step, f"{name}: no plan was agreed"
        elif setpoint.mode == "holding":
            time, held_kw = setpoint.step / 1000, host.controller.order.power_kw
            assert any(
                start <= time < end and planned_kw == held_kw
                for report in self.agreed[name]
                for start, end, planned_kw in zip(
                    report.inputs.edges, report.inputs.edges[1:], report.plan.power_kw, strict=False
                )
            ), f"{name} holds a plan that was never agreed"
        self.modes[setpoint.mode] += 1
        self.plant.setpoints[name] = setpoint

    def _limits(self, name):
        device = self.site.devices[name]
        if device.kind == "battery":
            soc = self.plant.states[name]["soc"]
            charge_kw = device.max_charge_kw * (soc < device.max_soc + 0.01)
            return -charge_kw, device.max_discharge_kw * (soc > device.min_soc - 0.01)
        if device.kind == "grid":
            return -device.max_export_kw, device.max_import_kw
        if device.kind == "load":
            return -np.inf, 0
        return 0 if getattr(device, "commit", None) else getattr(device, "min_kw", 0), device.max_kw

    def latest_verdict(self):
        """Of the plan that all agents now follow; None if they do not all follow one."""
        names = self.site.devices
        if any(not self.agreed[name] for name in names):
            return None
        reports = {name: self.agreed[name][-1] for name in names}
        one_plan = len({(it.step, it.epoch, it.members) for it in reports.values()}) == 1
        whole = next(iter(reports.values())).members == len(names)
        is_agreed = set(self.present_modes().values()) == {"agreed"}
        return judge(self.site, reports) if one_plan and whole and is_agreed else None


BAD_METERS = (
    lambda reading: Reading(),
    lambda reading: replace(reading, age_s=86400.0),
    lambda reading: Reading(np.nan, dict.fromkeys(reading.state, np.inf)),
    lambda reading: Reading(1e12, dict.fromkeys(reading.state, 57.0)),
)


def _crash(world, random, name):
    world.stop(name)
    if random.random() < 0.3:
        world.disks.pop(name, None)
    return lambda: world.boot(name)


def _freeze(world, random, name):
    world.stop(name)
    return lambda: name in world.network.nodes or world.thaw(name)


def _split(world, random, name):
    names = sorted(world.site.devices)
    world.split(random.sample(names, random.randint(1, len(names) - 1)))
    return world.network.cut.clear


def _one_way(world, random, name):
    world.network.cut.add((name, random.choice(world.site.graph[name])))
    return world.network.cut.clear


def _broker_down(world, random, name):
    for each in world.site.devices:
        world.split([each])
    return world.network.cut.clear


def _bad_weather(world, random, name):
    jitter_s = random.choice([0.01, 0.3, 8])
    world.network.conditions = Conditions(random.uniform(0, 0.6), 0.2, 0.001, jitter_s)
    return lambda: setattr(world.network, "conditions", Conditions())


def _clock_jump(world, random, name):
    world.hosts[name].skew_s += random.choice([-1, 1]) * random.choice([1, 45, 3600, 1e8])
    if name != world.site.grid_former and random.random() < 0.5:
        return lambda: None  # only the grid-former's clock matters, so this one may stay wrong
    return lambda: setattr(world.hosts[name], "skew_s", world.skews[name])


def _bad_meter(world, random, name):
    world.meters[name] = random.choice(BAD_METERS)
    return lambda: world.meters.pop(name, None)


def _wrong_length(world, random, name):
    host, receive = world.hosts[name], world.hosts[name].controller.receive

    def truncating(sender, message, now):
        if message.number and isinstance(message.body, np.ndarray):
            host.receive, message = receive, message._replace(body=message.body[:-1])
        receive(sender, message, now)

    host.receive = truncating
    return lambda: setattr(host, "receive", receive)


FAULTS = (_crash, _crash, _freeze, _split, _one_way, _broker_down, _bad_weather, _clock_jump,
          _bad_meter, _wrong_length)  # fmt: skip


def check_schedule(site, seed, at=AT, gap=1e-4):
    """One to four faults, which overlap. Returns the world as it ends."""
    random, step_s = Random(seed), site.control.step_seconds
    names = sorted(site.devices)
    # An hour into the data, so that a clock may be set back.
    at = site.format_time(site.parse_time(at) + 3600 + random.uniform(0, step_s))
    world = World(site, seed, at, {name: random.uniform(-30, 30) for name in names})
    events = []
    for number in range(random.randint(1, 4)):
        # Half of them strike just as a step begins, in the middle of its protocol.
        begin = random.uniform(0, 2.5 * step_s)
        if random.random() < 0.5:
            clock = world.start + world.skews[site.grid_former]
            begin = random.choice([1, 2]) * step_s - clock % step_s + random.uniform(0, 0.1)
        events += [(begin, number), (begin + random.choice([0.05, 2, 7, 40]), number)]
    cures = {}
    try:
        for time, number in sorted(events):
            world.run(int(time - world.network.now))
            world.network.run(time - world.network.now)
            if number in cures:
                cures.pop(number)()
            else:
                cures[number] = random.choice(FAULTS)(world, random, random.choice(names))
        world.run(2 * step_s)
        while not (verdict := world.latest_verdict()) and world.network.now < time + 2 * step_s + 2:
            world.run(1)  # a step had just begun
        assert verdict, f"not all agreed two steps after the last fault: {world.present_modes()}"
        assert verdict.gap <= gap
        assert abs(verdict.step / 1000 - world.time - world.skews[site.grid_former]) < step_s + 3
    except Exception as error:
        raise AssertionError(f"fault schedule with seed {seed}: {error!r}") from error
    return world
