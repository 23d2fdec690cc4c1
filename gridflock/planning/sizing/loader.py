"""From a site file to a sizing problem."""

import logging
from pathlib import Path

from gridflock.devices.battery import Battery
from gridflock.devices.generator import Generator
from gridflock.devices.grid import Grid
from gridflock.errors import suggest
from gridflock.planning.sizing.period import Period
from gridflock.planning.sizing.problem import Problem, Variable
from gridflock.planning.sizing.resize import SIZE_KEYS, Table, sizes_of
from gridflock.settings import format_duration
from gridflock.site import Site
from gridflock.site.sizing import Asset, Range, Sizing, values_of
from gridflock.site.validation import key_error, read_toml, validate

log = logging.getLogger(__name__)

_STAND_INS = {
    "solar": ("kw", 1000, 25),
    "wind": ("kw", 2500, 20),
    "generator": ("kw", 600, 15),
    "battery": ("kwh", 400, 15),
}
"""Round capital costs and lives, for a site that gives none. They are guesses, not quotations."""
_STAND_IN_KG_PER_KWH = {"generator": 0.75, "grid": 0.4}
_STAND_IN_CURRENCIES = {"EUR", "USD", "GBP", "CHF", "€", "$", "£"}


def load_problem(site: Site) -> Problem:
    file = read_toml(site.path)
    tables, given = file["devices"], file.get("sizing", {})
    if not given.keys() & {"devices", "rule"}:
        given = given | {"devices": _stand_ins(site, tables)}
    sizing = validate(Sizing, given, site.path, ("sizing",))
    variables = [
        variable
        for name, asset in sizing.devices.items()
        for variable in _sizes(site.path, name, asset, tables)
    ]
    period = Period.of(site, sizing)
    variables += _thresholds(site, sizing, variables, period)
    if not variables:
        cure = "give a solar, wind, generator, battery or grid device a range of sizes"
        raise key_error(site.path, ("sizing", "devices"), f"there is nothing to choose; {cure}")
    for device in site.devices.values():
        if isinstance(device, Battery) and device.wear:
            _ = device.wear.fitted  # here, where its file is, and once
    for doubt in _doubts(site, period):
        log.warning("%s: %s", site.path, doubt)
    reserve_kw = site.control.reserve.kw if site.control.reserve else 0.0
    devices = dict(site.devices)
    for name, guess in _guessed_emissions(site, tables).items():
        tables[name] |= guess
        devices[name] = devices[name].model_copy(update=guess)
    return Problem(sizing, tuple(variables), tables, devices, period, reserve_kw)


def _guessed_emissions(site: Site, tables: Table) -> dict[str, Table]:
    """For a site that states none at all. Not where CO2 has a price, which a guess would charge."""
    sources = {name: it for name, it in tables.items() if it["kind"] in _STAND_IN_KG_PER_KWH}
    if not sources or any(it.keys() & {"fuel", "co2_kg_per_kwh"} for it in sources.values()):
        return {}
    lack = f"{site.path}: no source has fuel or co2_kg_per_kwh"
    if site.control.co2_price:
        log.warning("%s, so every design emits nothing", lack)
        return {}
    rates = {it["kind"]: _STAND_IN_KG_PER_KWH[it["kind"]] for it in sources.values()}
    listed = ", ".join(f"{kind} {kg}" for kind, kg in rates.items())
    log.warning("%s, so emissions are GUESSED (kg per kWh: %s); add either key", lack, listed)
    return {name: {"co2_kg_per_kwh": rates[it["kind"]]} for name, it in sources.items()}


def _stand_ins(site: Site, tables: Table) -> Table:
    """Every source and battery from nothing to twice its size, at a guessed price."""
    assets, example = {}, ""
    for name, table in tables.items():
        if table["kind"] in _STAND_INS:
            unit, cost, years = _STAND_INS[table["kind"]]
            if size := sizes_of(table, {})[unit]:
                choice = {"max": 2 * size, "step": size / 10}
                assets[name] = {unit: choice, f"cost_per_{unit}": cost, "life_years": years}
                example = example or (
                    f"[sizing.devices.{name}] with {unit} = {{ min = 0, max = {2 * size:g} }}, "
                    f"cost_per_{unit} (its capital cost) and life_years"
                )
    cure = f"for each device to size, add a table such as {example}"
    if assets and site.currency not in _STAND_IN_CURRENCIES:
        raise key_error(site.path, ("sizing", "devices"), f"missing; {cure}")
    if assets:
        kinds = {tables[name]["kind"] for name in assets}
        prices = ", ".join(
            f"{kind} {cost} per {unit.replace('w', 'W')}"
            for kind, (unit, cost, _) in _STAND_INS.items()
            if kind in kinds
        )
        log.warning(
            "%s: no [sizing.devices], so sizes go from 0 to twice the file's, at GUESSED capital "
            "costs (%s); %s",
            *(site.path, prices, cure),
        )
    return assets


def _sizes(path: Path, name: str, asset: Asset, tables: Table) -> list[Variable]:
    key = ("sizing", "devices", name)
    if name not in tables:
        raise key_error(path, key, f"unknown device {name!r}; {suggest(name, tables)}")
    if (kind := tables[name]["kind"]) not in SIZE_KEYS:
        cure = "size only " + ", ".join(SIZE_KEYS)
        raise key_error(path, key, f"kind {kind!r} cannot be sized; {cure}")
    if kind != "battery":
        for wrong in sorted(asset.model_fields_set & {"kwh", "cost_per_kwh", "life_cycles"}):
            cure = f"size a {kind} device with kw and cost_per_kw"
            raise key_error(path, (*key, wrong), f"this is for a battery; {cure}")
    variables = []
    for unit, stated_by in SIZE_KEYS[kind].items():
        if (choice := getattr(asset, unit)) is not None:
            if not tables[name][stated_by] and kind != "grid":
                raise key_error(
                    path,
                    ("devices", name, stated_by),
                    "found 0, from which no other size can be scaled; describe the device at any "
                    "size above zero, and let its range in [sizing] start at 0",
                )
            variables.append(Variable(name, unit, values_of(choice)))
    return variables


def _thresholds(
    site: Site, sizing: Sizing, sizes: list[Variable], period: Period
) -> list[Variable]:
    """Peña (2019), section 4.3: SOC_stp, P_charge and P_excess. A `stop_soc` of 0 follows load."""
    batteries = {name: it for name, it in site.devices.items() if isinstance(it, Battery)}
    if not batteries:
        return []
    charge_kw = 0.0
    for name, battery in batteries.items():
        largest = {it.key: it.values[-1] for it in sizes if it.device == name}
        if battery.max_discharge_kw:
            ratio = sizes_of(battery.model_dump(), largest)["kw"] / battery.max_discharge_kw
            charge_kw += battery.max_charge_kw * ratio
    usual = {"excess_kw": Range(max=float(f"{period.demand_kw.mean() / 2:.1g}"))}
    if any(isinstance(it, Generator | Grid) for it in site.devices.values()):
        usual = {"stop_soc": Range(max=1.0), "charge_kw": Range(max=charge_kw)} | usual
    chosen = usual | {key: choice for key, choice in sizing.rule if choice is not None}
    return [Variable(None, key, values_of(choice)) for key, choice in chosen.items()]


def _doubts(site: Site, period: Period) -> list[str]:
    """What the figures leave out, for this site."""
    doubts = []
    if period.years < 0.95:
        length = format_duration(period.horizon.end - period.horizon.start)
        doubts.append(f"the yearly figures are scaled up from {length}; a whole year is safer")
    if site.network:
        doubts.append("sizing leaves out the network's losses and limits")
    if site.control.reserve:
        doubts.append("the rule keeps no spinning reserve, so sizing does not provide for it")
    others = [n for n, it in site.devices.items() if it.kind not in SIZE_KEYS and not it.is_demand]
    if others:
        doubts.append(f"the rule does not steer {', '.join(others)}: left on safe behaviour")
    return doubts
