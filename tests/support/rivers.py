"""Rivers to test with, and their optima by formulations that share no code with the product."""

import json
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import product

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

AT = "2030-06-01T00:00"
TWO_SPEEDS = ((5, 12), (60, 23))
DIAZ_HILL = {  # Díaz et al., eq. 3
    "constant": 0.7568,
    "head": 0.009133,
    "flow": 0.0003054,
    "head_squared": -0.0001685,
    "flow_squared": -0.0000006648,
    "head_flow": -0.0000007128,
}


@dataclass
class RiverSite:
    """Arrays are hourly series from `AT`. The horizon is parts of (minutes, count)."""

    devices: dict
    horizon: tuple = TWO_SPEEDS

    @property
    def plants(self):
        return self.devices["river"]["plants"]

    @property
    def edges(self):
        """In minutes."""
        return np.cumsum([0, *(minutes for minutes, count in self.horizon for _ in range(count))])

    def by_minute(self, series):
        hourly = np.resize(series, self.edges[-1] // 60 + 1)
        return np.repeat(hourly, 60)[: self.edges[-1]].astype(float)

    def means(self, series):
        return np.add.reduceat(self.by_minute(series), self.edges[:-1]) / np.diff(self.edges)

    def write(self, folder):
        columns = []

        def toml(value):
            if isinstance(value, np.ndarray):
                columns.append(value)
                value = {"file": "series.csv", "column": f"c{len(columns)}"}
            if isinstance(value, dict):
                return "{" + ", ".join(f'"{k}" = {toml(v)}' for k, v in value.items()) + "}"
            if isinstance(value, list | tuple):
                return "[" + ", ".join(map(toml, value)) + "]"
            return json.dumps(value, ensure_ascii=False)

        horizon = [{"step": f"{minutes}min", "count": count} for minutes, count in self.horizon]
        lines = ['name = "rivers"', f"control.horizon = {toml(horizon)}", "[devices]"]
        lines += [f"{name} = {toml(table)}" for name, table in self.devices.items()]
        rows = [",".join(["time", *(f"c{n + 1}" for n in range(len(columns)))])]
        for hour, values in enumerate(zip(*columns, strict=True)):
            time = datetime.fromisoformat(AT) + timedelta(hours=hour)
            rows.append(",".join([time.isoformat(), *(repr(float(value)) for value in values)]))
        (folder / "series.csv").write_text("\n".join(rows) + "\n")
        (folder / "site.toml").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return folder / "site.toml"


def market(price, max_kw, spread=1.0):
    limits = {"kind": "grid", "max_import_kw": max_kw, "max_export_kw": max_kw}
    return limits | {"import_price": price, "export_price": price - (1 - spread) * np.abs(price)}


def random_river(seed):
    """1 to 8 plants in a tree, 10 l/s to 1,000 m³/s, ponds to lakes, on a market or an island."""
    rng = np.random.default_rng(seed)
    count, size, price = rng.integers(1, 9), 10 ** rng.uniform(-2, 3), 10 ** rng.uniform(-2, 3)
    horizon = [TWO_SPEEDS, ((60, 24),), ((15, 8), (60, 10), (180, 4)), ((60, 48),)][rng.integers(4)]
    hour, valued, plants = np.arange(96), rng.random() < 0.3, []
    for index in range(count):
        flow = size * rng.uniform(0.5, 2)
        room = flow * 3600 * 10 ** rng.uniform(-0.5, 3.5) * (rng.random() > 0.1)
        inflow = flow * rng.choice([0, 0.1, 0.4, 1.2]) * rng.uniform(0.7, 1.3, 96)
        plant = {"name": f"p{index}", "max_flow_m3s": flow, "kw_per_m3s": 10 ** rng.uniform(1.5, 3)}
        plant |= {"min_volume_m3": 0.2 * room, "max_volume_m3": 1.2 * room, "inflow_m3s": inflow}
        plant["volume_m3"] = volume = room * rng.choice([0.2, 0.5, 0.9, 1.2])
        if valued and rng.random() < 0.7:
            plant["water_value"] = price * plant["kw_per_m3s"] / 3600 * rng.uniform(0.5, 3)
        elif rng.random() < 0.6:
            wanted = volume + 3600 * (10 * inflow.min() - rng.uniform(0, 15) * flow)
            plant["final_volume_m3"] = float(np.clip(wanted, 0.2 * room, 1.2 * room))
        if rng.random() < 0.3:
            plant["min_release_m3s"] = 0.4 * inflow.min()
        if index < count - 1 and rng.random() < 0.9:
            minutes = rng.choice([0, 7, 30, 60, 90, 120, 200, 1800])
            plant["downstream"] = f"p{rng.integers(index + 1, min(index + 3, count))}"
            plant["delay"] = f"{minutes}min"
            if minutes and rng.random() < 0.3:
                plant["under_way_m3s"] = flow / 2
        plants.append(plant)
    rating = sum(plant["max_flow_m3s"] * plant["kw_per_m3s"] for plant in plants)
    devices = {"river": {"kind": "hydro", "plants": [plants[i] for i in rng.permutation(count)]}}
    if on_market := rng.random() < 0.5:
        spot = price * (1 + 0.6 * np.sin(hour * np.pi / 6) + rng.uniform(-0.6, 0.6, 96))
        devices["market"] = market(spot, rating * rng.choice([0.5, 2]), rng.choice([0.8, 1]))
    else:
        devices["diesel"] = {"kind": "generator", "max_kw": 0.6 * rating, "cost": {"linear": price}}
    if not on_market or rng.random() < 0.5:
        demand = rating * (0.7 + 0.3 * np.sin(hour * np.pi / 12)) * rng.uniform(0.9, 1.1, 96)
        devices["town"] = {"kind": "load", "demand_kw": demand, "shed_cost": 30 * price}
    return RiverSite(devices, horizon)


def skellefte(path):
    """The 15 plants at their mean conversion and their turbines' travel times, for a week."""
    import openpyxl

    book = openpyxl.load_workbook(path, data_only=True)
    rows = list(book["model"].values)
    links = {
        row[1].split("_")[0]: (row[2].removesuffix("_upper"), json.loads(row[6])["data"])
        for row in book["Connection_parameters"].values
        if row[4] == "connection_flow_delay" and row[1].endswith("_disch")
    }
    plants = []
    for name, mw, flow, _, _, start, end, most, inflow, *_ in rows[3:18]:
        plant = {"name": name, "max_flow_m3s": flow, "kw_per_m3s": 1000 * mw / flow}
        plant |= {"volume_m3": 3600 * start, "final_volume_m3": 3600 * end}
        plant |= {"max_volume_m3": 3600 * most, "inflow_m3s": inflow}
        if name in links:
            below, delay = links[name]
            minutes = int(delay[:-1]) * {"m": 1, "h": 60, "D": 1440}[delay[-1]]
            plant |= {"downstream": below, "delay": f"{minutes}min"}
        plants.append(plant)
    price = np.array([row[17] for row in rows[1:169]]) / 1000
    river = {"kind": "hydro", "plants": plants}
    return RiverSite({"river": river, "market": market(price, 2e6)}, ((60, 168),))


def routing(site, plant):
    """Minute by minute: the seconds of each step's release that arrive in each step, or later."""
    steps, delay = len(site.edges) - 1, int(plant.get("delay", "0min").removesuffix("min"))
    minutes = np.arange(-delay, site.edges[-1])
    leaves, arrives = (np.searchsorted(site.edges, m, "right") for m in (minutes, minutes + delay))
    seconds = np.zeros((steps + 1, steps + 1))
    np.add.at(seconds, (arrives - 1, leaves), 60.0)
    return seconds[:, 1:], seconds[:, 0] * plant.get("under_way_m3s", 0)


def final_m3(plant):
    default = 0 if "water_value" in plant else plant["volume_m3"]
    return max(plant.get("final_volume_m3", default), plant.get("min_volume_m3", 0))


def optimum(site):
    """Of a constant-head site, by one LP in flows, spills and gains in volume (as m³/s × h)."""
    hours, plants = np.diff(site.edges) / 60, site.plants
    steps, place = len(hours), {plant["name"]: 3 * i for i, plant in enumerate(plants)}
    unit = max(plant["max_flow_m3s"] for plant in plants)
    eye, blocks, demand, constant = np.eye(steps), [], np.zeros(steps), 0.0
    for plant in plants:
        floor = np.append(np.full(steps - 1, plant.get("min_volume_m3", 0)), final_m3(plant))
        gains = [(end - plant["volume_m3"]) / 3600 for end in (floor, plant["max_volume_m3"])]
        blocks.append([0, plant["max_flow_m3s"], 0, plant["kw_per_m3s"]])
        blocks.append([0, plant.get("max_spill_m3s", np.inf), 0, 0])
        blocks.append([*gains, 0, 0])
    for plant in plants:  # the gain that is valued, with what is under way, in the first place
        above = [each for each in plants if each.get("downstream") == plant["name"]]
        delay = max((60 * int(each["delay"].removesuffix("min")) for each in above), default=0)
        most = (plant["max_volume_m3"] + delay * plant["max_flow_m3s"] - plant["volume_m3"]) / 3600
        coming = sum(routing(site, each)[1].sum() for each in above) / 3600
        constant += 3600 * plant.get("water_value", 0) * min(coming, most)
        blocks.append([-np.inf, most, -3600 * plant.get("water_value", 0) * eye[0], 0])
    for table in site.devices.values():
        if table["kind"] == "grid":
            blocks.append([0, table["max_import_kw"], hours * site.means(table["import_price"]), 1])
            blocks.append(
                [-table["max_export_kw"], 0, hours * site.means(table["export_price"]), 1]
            )
        elif table["kind"] == "generator":
            blocks.append([0, table["max_kw"], hours * table["cost"]["linear"], 1])
        elif table["kind"] == "load":
            demand = site.means(table["demand_kw"])
            blocks.append([0, demand, hours * table["shed_cost"], 1])
    none = sparse.csr_array((steps, steps))
    water, least, valued = ([[none] * len(blocks) for _ in plants] for _ in range(3))
    late, first = np.zeros((len(plants), steps)), eye[:, :1]
    given = [hours * site.means(plant.get("inflow_m3s", 0)) for plant in plants]
    for row, plant in enumerate(plants):
        water[row][3 * row : 3 * row + 3] = (
            np.diag(hours),
            np.diag(hours),
            eye - np.eye(steps, k=-1),
        )
        least[row][3 * row : 3 * row + 2] = -eye, -eye
        if "downstream" in plant:
            below, (seconds, early) = place[plant["downstream"]] // 3, routing(site, plant)
            water[below][3 * row : 3 * row + 2] = [-seconds[:-1] / 3600] * 2
            given[below] = given[below] + early[:-1] / 3600
            valued[below][3 * row : 3 * row + 2] = [-first * seconds[-1] / 3600] * 2
            late[below, 0] += early[-1] / 3600
        valued[row][3 * len(plants) + row], valued[row][3 * row + 2] = eye, -first * eye[-1]
    releases = np.repeat([plant.get("min_release_m3s", 0) for plant in plants], steps)
    lower, upper, cost = (
        np.concatenate([np.broadcast_to(block[i], steps) for block in blocks]) for i in range(3)
    )
    rows = [*water, [block[3] * eye for block in blocks]]
    found = linprog(
        cost,
        sparse.block_array([[sparse.csr_array(part) for part in row] for row in least + valued]),
        np.append(-releases, late) / unit,
        sparse.block_array([[sparse.csr_array(part) for part in row] for row in rows]),
        np.concatenate([*given, demand]) / unit,
        np.column_stack([lower, upper]) / unit,
    )
    assert found.success, found.message
    return found.fun * unit + constant


def water_error(site, details):
    """Check a river's limits. Returns the worst error in a balance, as a share of the full flow."""
    seconds, worst = 60.0 * np.diff(site.edges), 0.0
    scale = seconds.sum() * max(plant["max_flow_m3s"] for plant in site.plants)

    def of(plant, key):
        return np.array(details[f"{plant['name']}.{key}"])

    for plant in site.plants:
        flow, spill, volume = (of(plant, key) for key in ("flow_m3s", "spill_m3s", "volume_m3"))
        gain = (site.means(plant.get("inflow_m3s", 0)) - flow - spill) * seconds
        for above in (each for each in site.plants if each.get("downstream") == plant["name"]):
            travel, early = routing(site, above)
            gain += (travel @ (of(above, "flow_m3s") + of(above, "spill_m3s")) + early)[:-1]
        worst = max(worst, np.abs(plant["volume_m3"] + gain.cumsum() - volume).max() / scale)
        slack = 1e-6 * scale
        assert min(flow.min(), spill.min()) >= 0 and flow.max() <= plant["max_flow_m3s"]
        assert ((flow + spill - plant.get("min_release_m3s", 0)) * seconds).min() >= -slack
        assert plant.get("min_volume_m3", 0) - 1e-4 * slack <= volume.min()
        assert volume.max() <= plant["max_volume_m3"] + 1e-4 * slack
        assert volume[-1] >= final_m3(plant) - slack
    return worst


def small_station(seed, steps=8):
    """One small reservoir and two units with the paper's hill diagram, in whole multiples of 5."""
    rng = np.random.default_rng(seed)
    room = 18000 * int(rng.integers(120, 400))
    units = [
        {"min_flow_m3s": 60, "max_flow_m3s": 260, "forbidden_m3s": [[120, 170]], "on": True},
        {"min_flow_m3s": 80, "max_flow_m3s": 220, "max_kw": float(rng.choice([45e3, 70e3]))},
    ]
    plant = {
        "name": "station",
        "max_volume_m3": room,
        "volume_m3": 18000 * int(room // 18000 * rng.uniform(0.4, 0.9)),
        "inflow_m3s": 5 * int(rng.integers(15, 60)),
        "head_m": [rng.uniform(17, 25), 30],
        "tailwater": {"linear": rng.uniform(0.001, 0.006)},
        "efficiency": DIAZ_HILL,
        "units": [unit | {"start_cost": rng.uniform(20, 400)} for unit in units],
    }
    if seed % 3 == 2:
        plant["water_value"] = rng.uniform(0.002, 0.004)
    price = (
        0.05 + 0.015 * np.sin(np.arange(steps) + rng.uniform(0, 6)) + rng.normal(0, 0.006, steps)
    )
    river = {"kind": "hydro", "plants": [plant]}
    return RiverSite({"river": river, "market": market(price, 1e6)}, ((60, steps),))


def station_kw(plant, volume, after, release, flow):
    """One unit's power, written from the paper."""
    low, high = plant["head_m"]
    h = low + (high - low) * (volume + after) / 2 / plant["max_volume_m3"]
    h = h - plant["tailwater"]["linear"] * release
    terms = (1, h, flow, h**2, flow**2, h * flow)
    return 9.81 * h * flow * sum(b * x for b, x in zip(DIAZ_HILL.values(), terms, strict=True))


def dynamic_programme(site, quantum_m3s=5.0):
    """The best profit of a `small_station`, over every pair of flows on a grid, in every state."""
    (plant,), cell = site.plants, 3600 * quantum_m3s
    volume = np.arange(0, plant["max_volume_m3"] + 1, cell)[:, None]
    choices = []
    for unit in plant["units"]:
        flows = np.arange(unit["min_flow_m3s"], unit["max_flow_m3s"] + 1e-9, quantum_m3s)
        for low, high in unit.get("forbidden_m3s", ()):
            flows = flows[(flows <= low) | (flows >= high)]
        choices.append([[0.0], flows])
    moves = {}
    for running in product((0, 1), repeat=2):
        flows = np.array(list(product(*(c[on] for c, on in zip(choices, running, strict=True))))).T
        after = volume + 3600 * (plant["inflow_m3s"] - flows.sum(axis=0))
        after = np.minimum(after, plant["max_volume_m3"])
        release = plant["inflow_m3s"] + (volume - after) / 3600
        powers = [station_kw(plant, volume, after, release, flow) for flow in flows]
        allowed = after >= 0
        for power, unit in zip(powers, plant["units"], strict=True):
            allowed &= power <= unit.get("max_kw", np.inf)
        lands = np.rint(np.maximum(after, 0) / cell).astype(int)
        moves[running] = lands, np.where(allowed, sum(powers), -np.inf)
    gained = plant.get("water_value", 0) * (volume[:, 0] - plant["volume_m3"])
    value = dict.fromkeys(moves, np.where(volume[:, 0] >= final_m3(plant), gained, -np.inf))
    starts = [unit["start_cost"] for unit in plant["units"]]
    for price in site.devices["market"]["export_price"][::-1]:
        best = {on: (price * kw + value[on][to]).max(axis=1) for on, (to, kw) in moves.items()}
        value = {
            was: np.max([best[on] - np.dot(starts, np.greater(on, was)) for on in moves], axis=0)
            for was in moves
        }
    first = tuple(int(unit.get("on", False)) for unit in plant["units"])
    return value[first][round(plant["volume_m3"] / cell)]


def random_pumped(seed):
    """Pumped storage with least loads, on an island or at prices that are sometimes negative."""
    rng = np.random.default_rng(seed)
    size, hour = 10 ** rng.uniform(1, 5), np.arange(48)
    store = {"kind": "pumped_hydro", "capacity_kwh": size * rng.uniform(2, 8), "min_soc": 0.1}
    store |= {"soc": rng.uniform(0.2, 0.8), "max_pump_kw": 1.2 * size, "max_turbine_kw": size}
    store |= {"pump_efficiency": rng.uniform(0.8, 0.92), "turbine_efficiency": 0.88}
    store["min_pump_kw"] = size * rng.choice([0, 0.6, 1.2])
    store["min_turbine_kw"] = size * rng.choice([0, 0.3])
    if seed % 2:
        price = 0.05 * (0.8 + np.sin(hour * np.pi / 6) + rng.uniform(-0.3, 0.3, 48))
        return RiverSite({"store": store, "market": market(price, 3 * size)}, ((60, 24),))
    demand = size * (1.5 + np.sin(hour * np.pi / 12) + rng.uniform(-0.3, 0.3, 48))
    wind = 3 * size * np.clip(0.5 + np.cumsum(rng.normal(0, 0.15, 48)), 0, 1)
    island = {
        "town": {"kind": "load", "demand_kw": demand},
        "wind": {"kind": "wind", "max_kw": 3 * size, "available_kw": wind},
        "diesel": {"kind": "generator", "max_kw": 3 * size, "cost": {"linear": 0.3}},
    }
    return RiverSite({"store": store, **island}, ((60, 24),))


def switching_island(seed, company=(), size=1.0):
    """A `small_station` and a town, with any of "battery", "pumped" and "commit".

    `size` multiplies every flow, volume, power and fixed cost.
    """
    rng, hour = np.random.default_rng(seed), np.arange(48)
    river = small_station(seed).devices["river"]
    demand = 5e4 + 4e4 * np.sin(hour / 4 + rng.uniform(0, 6)) * rng.uniform(0.7, 1, 48)
    diesel = {"kind": "generator", "max_kw": 9e4, "cost": {"linear": 0.2}}
    devices = {"river": river, "town": {"kind": "load", "demand_kw": demand}, "diesel": diesel}
    if "battery" in company:
        devices["battery"] = {"kind": "battery", "capacity_kwh": 3e4, "soc": 0.5}
        devices["battery"] |= {"max_charge_kw": 1e4, "max_discharge_kw": 1e4}
    if "pumped" in company:
        devices["store"] = {"kind": "pumped_hydro", "capacity_kwh": 8e4, "soc": 0.5}
        devices["store"] |= {"max_pump_kw": 2e4, "max_turbine_kw": 2e4}
        devices["store"] |= {"min_pump_kw": 1.2e4, "min_turbine_kw": 5e3} if seed % 2 else {}
    if "commit" in company:
        diesel |= {"min_kw": 8e3, "cost": {"linear": 0.2, "fixed": 900}, "max_kw": 5e4}
        diesel["commit"] = {"start_cost": 1500, "min_up": "2h"}
        devices["standby"] = {"kind": "generator", "max_kw": 4e4, "cost": {"linear": 0.45}}
    return RiverSite(_resized(devices, size), ((60, 24),))


def _resized(value, size, key=""):
    if isinstance(value, dict):
        return {k: _resized(v, size, f"{key}.{k}") for k, v in value.items()}
    if isinstance(value, list):
        return [_resized(each, size, key) for each in value]
    if key.endswith(("_kw", "_kwh", "_m3", "_m3s", "start_cost", "fixed")):
        return value * size
    if key.endswith(("tailwater.linear", "flow", "flow_squared")):
        return value / size ** (2 if key.endswith("squared") else 1)
    return value
