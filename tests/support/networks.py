"""Sites on the 33-bus feeder, and checks of their plans by PYPOWER and SciPy."""

from random import Random

import numpy as np
from pypower.api import ppoption, runpf
from scipy.optimize import minimize

from gridflock import load_site
from gridflock.devices.base import UNACCOUNTED
from gridflock.network.matpower import read_case
from tests.support.faults import World
from tests.support.sites import random_site

AT = "2030-06-01T00:00"
ONE_STEP = 'horizon = [{ step = "1h", count = 1 }]'
GRID = {"kind": "grid", "max_import_kw": 1e4, "max_export_kw": 1e4, "import_price": 0.2,
        "export_price": 0.05}  # fmt: skip


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(it)}" for key, it in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return f'"{value}"' if isinstance(value, str) else str(value).lower()


def wired_site(folder, lines, devices, control=ONE_STEP, reactive="admm", **network):
    """A line is (from, to, r, x) and perhaps its rating."""
    keys = "from", "to", "r_ohm", "x_ohm", "max_kva"
    network = {
        "base_kv": 12.66,
        "lines": [dict(zip(keys, it, strict=False)) for it in lines],
    } | network
    text = ['name = "wired"', "[control]", control, f'reactive = "{reactive}"']
    for title, table in [
        ("network", network),
        *((f"devices.{n}", it) for n, it in devices.items()),
    ]:
        text += [f"[{title}]", *(f"{key} = {toml(it)}" for key, it in table.items())]
    (folder / "site.toml").write_text("\n".join(text) + "\n")
    return load_site(folder / "site.toml")


def feeder(case_path):
    """The lines of a MATPOWER feeder, and its loads behind a grid connection."""
    case = read_case(case_path)
    ohms = case.bus["baseKV"][0] ** 2 / case.base_mva
    columns = (case.branch[key].tolist() for key in ("fbus", "tbus", "r", "x"))
    lines = [(int(a), int(b), r * ohms, x * ohms) for a, b, r, x in zip(*columns, strict=True)]
    devices = {"grid": GRID | {"bus": 1}}
    for bus, kw, kvar in zip(case.names, 1e3 * case.bus["Pd"], 1e3 * case.bus["Qd"], strict=True):
        if kw:
            devices[f"load{bus}"] = {
                "kind": "load",
                "bus": bus,
                "demand_kw": kw,
                "demand_kvar": kvar,
            }
    return lines, devices


def random_sources(seed, count=5, buses=33):
    """Solar plants with each kind of reactive limit."""
    random, sources = Random(seed), {}
    for number, bus in enumerate(random.sample(range(2, buses + 1), count)):
        kw = round(random.uniform(150, 600))
        limit = [
            {"min_kvar": -2 * kw, "max_kvar": round(kw * random.uniform(0.3, 2))},
            {"max_kva": round(1.2 * kw)},
            {"min_power_factor": 0.85},
        ][number % 3]
        available = round(kw * random.uniform(0.4, 1))
        sources[f"pv{bus}"] = {
            "kind": "solar",
            "bus": bus,
            "max_kw": kw,
            "available_kw": available,
        } | limit
    return sources


def independent_flow(site, power_kw, kvar):
    """Voltages by bus, the losses in kW and each line's kVA, by PYPOWER's Newton method."""
    table, place = site.network.table, site.network.index
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, table.base_kv, 1, 2, 0.0], (len(place), 1))
    bus[:, 0], bus[site.network.slack, 1] = np.arange(len(place)) + 1, 3
    for name, device in site.devices.items():
        bus[place[device.bus], 2:4] -= power_kw[name] / 1e3, kvar[name] / 1e3
    ohms = table.base_kv**2
    branch = [
        [
            place[it.start] + 1,
            place[it.end] + 1,
            it.r_ohm / ohms,
            it.x_ohm / ohms,
            *[0] * 6,
            1,
            -360,
            360,
        ]
        for it in table.lines
    ]
    gen = [[site.network.slack + 1, 0, 0, 1e3, -1e3, 1, 1, 1, 1e3, -1e3, *[0] * 11]]
    case = {"version": "2", "baseMVA": 1.0, "bus": bus, "gen": np.array(gen, float),
            "branch": np.array(branch, float)}  # fmt: skip
    solved, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-9))
    assert converged
    flows = 1e3 * solved["branch"][:, 13:17]
    kva = np.maximum(np.hypot(*flows.T[:2]), np.hypot(*flows.T[2:]))
    return dict(zip(place, solved["bus"][:, 7], strict=True)), flows[:, ::2].sum(), kva


def at_step(by_name, step):
    return {name: values[step] for name, values in by_name.items()}


def kvar_range(device, power_kw):
    lowest, highest = -np.inf, np.inf
    if device.max_kva is None and device.min_power_factor is None:
        lowest = highest = 0.0
    lowest = lowest if device.min_kvar is None else device.min_kvar
    highest = highest if device.max_kvar is None else device.max_kvar
    room = np.sqrt(max((device.max_kva or np.inf) ** 2 - power_kw**2, 0))
    if device.min_power_factor:
        room = min(room, abs(power_kw) * np.tan(np.arccos(device.min_power_factor)))
    return max(lowest, -room), min(highest, room)


def assert_respects_the_wires(site, solution, steps=None):
    """The reported flow is the true one, the powers cover it, and every limit holds."""
    assert solution.status in ("optimal", "feasible"), solution.reason
    table = site.network.table
    demand = sum(np.abs(solution.power_kw[n]) for n, it in site.devices.items() if it.is_demand)
    for step in steps or range(len(solution.step_hours)):
        power, kvar = at_step(solution.power_kw, step), at_step(solution.reactive_kvar, step)
        voltage, losses_kw, kva = independent_flow(site, power, kvar)
        for bus, true in voltage.items():
            assert abs(solution.voltage_pu[bus][step] - true) < 1e-7
            assert table.min_voltage - 1.1e-5 <= true <= table.max_voltage + 1.1e-5
        assert abs(solution.losses_kw[step] - losses_kw) < 1e-3
        assert abs(sum(power.values()) - losses_kw) <= 1e-4 * np.max(demand)
        assert all(
            it <= (line.max_kva or np.inf) * 1.00011
            for it, line in zip(kva, table.lines, strict=True)
        )
        for name, device in site.devices.items():
            if name != site.grid_former and not device.is_demand:
                lowest, highest = kvar_range(device, power[name])
                assert lowest - 1e-6 <= kvar[name] <= highest + 1e-6, name


def objective(site, solution, step=0):
    deviation = sum((1 - it[step]) ** 2 for it in solution.voltage_pu.values())
    table = site.network.table
    return table.loss_weight * solution.losses_kw[step] / 1e3 + table.voltage_weight * deviation


def independent_optimum(site, solution, step=0):
    """The least objective beside the plan's active powers, by L-BFGS-B on PYPOWER's flow."""
    power, kvar = at_step(solution.power_kw, step), at_step(solution.reactive_kvar, step)
    table = site.network.table
    names = [n for n, it in site.devices.items() if not it.is_demand and n != site.grid_former]

    def value(mvar):
        voltage, losses_kw, _ = independent_flow(
            site, power, kvar | dict(zip(names, 1e3 * mvar, strict=True))
        )
        deviation = sum((1 - it) ** 2 for it in voltage.values())
        return table.loss_weight * losses_kw / 1e3 + table.voltage_weight * deviation

    bounds = np.array([kvar_range(site.devices[name], power[name]) for name in names]) / 1e3
    options = {"eps": 1e-5, "ftol": 1e-7}
    return minimize(value, np.zeros(len(names)), bounds=bounds, options=options).fun


def random_wired_site(seed, folder, size=6, control="", reactive="admm"):
    """A random site on a random network, sometimes meshed, and often too weak for it."""
    random, site = Random(seed), random_site(seed, size)
    peak_kw, buses = site.demand_kw().max(), random.randint(2, size + 2)
    ohms = random.uniform(0.03, 0.15) * 1e3 / peak_kw / buses**0.5
    ends = [(random.randrange(bus), bus) for bus in range(1, buses)]
    ends += [tuple(random.sample(range(buses), 2)) for _ in range(random.choice([0, 0, 2]))]
    lines = []
    for start, end in ends:
        line = {"from": start, "to": end}
        line |= {key: ohms * random.uniform(0.2, 1) for key in ("r_ohm", "x_ohm")}
        lines.append(line | ({"max_kva": 0.7 * peak_kw} if random.random() < 0.25 else {}))
    for table in site.devices.values():
        table["bus"] = str(random.randrange(buses))
        kw = table.get("max_kw") or table.get("max_discharge_kw")
        if table["kind"] == "load":
            table["demand_kvar"] = table["demand_kw"] * random.uniform(0, 0.6)
        elif kw:
            limits = {"max_kva": 1.05 * kw}, {"min_kvar": -kw / 2, "max_kvar": kw / 2}, {}
            table |= random.choice([*limits, {"min_power_factor": 0.8}])
    control += f'\nreactive = "{reactive}"\n[network]\nbase_kv = 1\nlines = {toml(lines)}'
    return load_site(site.write(folder, control))


class WiredWorld(World):
    """It also holds the agents to their promises about reactive power and the losses."""

    def on_setpoint(self, host, setpoint):
        super().on_setpoint(host, setpoint)
        name, kvar = host.name, setpoint.reactive_kvar
        if kvar is None:
            return
        lowest, highest = kvar_range(self.site.devices[name], setpoint.power_kw)
        slack = 1e-9 * max(-lowest, highest)
        assert lowest - slack <= kvar <= highest + slack, f"{name}: {setpoint} is out of its limits"
        if setpoint.mode != "safe":
            agreed = [it for report in self.agreed[name] for it in report.plan.reactive_kvar]
            assert host.controller.order.reactive_kvar in agreed, f"{name}: kvar were never agreed"

    def on_report(self, name, report):
        super().on_report(name, report)
        parts = self.plans.get((report.step, report.epoch, report.members), {})
        if report.plan and len(parts) == report.members:
            buses, table = parts[self.site.grid_former].plan.buses, self.site.network.table
            voltages = np.array(list(buses.voltage_pu.values()))
            assert table.min_voltage - 2e-5 <= voltages.min()
            assert voltages.max() <= table.max_voltage + 2e-5
            powers = [it.plan.power_kw for it in parts.values()]
            powers += [it.plan.variables.get(UNACCOUNTED, 0) for it in parts.values()]
            largest = max(device.rating_kw or 0 for device in self.site.devices.values())
            demand = sum(np.array(it.inputs.series.get("demand_kw", 0)) for it in parts.values())
            imbalance = sum(map(np.array, powers)) - buses.losses_kw
            assert np.abs(imbalance).max() <= 1e-4 * (np.max(demand) or largest)
