"""A device's table at another size, as if it were so many copies of the one in the site file."""

import copy
from collections.abc import Mapping
from typing import Any

Table = dict[str, Any]

SIZE_KEYS: Mapping[str, Mapping[str, str]] = {
    "solar": {"kw": "max_kw"},
    "wind": {"kw": "max_kw"},
    "generator": {"kw": "max_kw"},
    "grid": {"kw": "max_import_kw"},
    "battery": {"kwh": "capacity_kwh", "kw": "max_discharge_kw"},
}
"""For each kind that can be sized: its sizes, and the key of its table that states each."""

_WITH_POWER = (
    *("max_kw", "min_kw", "initial_kw", "ramp_kw_per_min", "max_charge_kw", "max_discharge_kw"),
    *("min_kvar", "max_kvar", "max_kva", "cost.fixed"),
    *("commit.start_cost", "commit.cold_start_cost"),
)


def sizes_of(table: Table, chosen: Mapping[str, float]) -> dict[str, float]:
    """Every size of a device. One that is not chosen keeps its proportion to the first."""
    present = {unit: float(table[key]) for unit, key in SIZE_KEYS[table["kind"]].items()}
    first = next(iter(present))
    ratio = chosen[first] / present[first] if first in chosen and present[first] else 1.0
    return {unit: chosen.get(unit, _times(size, ratio)) for unit, size in present.items()}


def resized(table: Table, chosen: Mapping[str, float]) -> Table | None:
    """None for a device of no size. A grid connection changes only in what it may import."""
    sizes, kind = sizes_of(table, chosen), table["kind"]
    if kind == "grid":
        return table | {"max_import_kw": sizes["kw"]}
    if not all(sizes[unit] for unit in chosen):
        return None
    table, present = copy.deepcopy(table), sizes_of(table, {})
    if "kwh" in sizes:
        _scale(table, "wear.replacement_cost", sizes["kwh"] / present["kwh"])
    if sizes["kw"] != present["kw"]:
        ratio = sizes["kw"] / present["kw"]
        for key in _WITH_POWER:
            _scale(table, key, ratio)
        _scale(table, "cost.quadratic", 1 / ratio)
        if fuel := table.get("fuel"):
            fuel["curve"] = [[_times(each, ratio) for each in point] for point in fuel["curve"]]
        if "available_kw" in table:
            table["available_kw"] = _scaled_series(table["available_kw"], ratio)
    return table | {SIZE_KEYS[kind][unit]: size for unit, size in sizes.items()}


def _scaled_series(series: float | Table, ratio: float) -> float | Table:
    if not isinstance(series, dict):
        return _times(series, ratio)
    if "file" in series:
        series["scale"] = _times(series.get("scale", 1.0), ratio)
    if isinstance(series.get("forecast"), dict):
        _scaled_series(series["forecast"], ratio)
    _scale(series, "otherwise", ratio)
    for rate in series.get("tariff", ()):
        _scale(rate, "value", ratio)
    return series


def _scale(table: Table, dotted: str, ratio: float) -> None:
    *within, key = dotted.split(".")
    for part in within:
        table = table.get(part, {})
    if key in table:
        table[key] = _times(table[key], ratio)


def _times(value: float, ratio: float) -> float:
    """Without the last digits' noise, which would end up in a file that people read."""
    return float(f"{value * ratio:.12g}")
