"""The Brazilian hydrothermal system (data from L. Ding's msppy) as a study file."""

import csv
from pathlib import Path

import tomli_w

_REGIONS = ("southeast", "south", "northeast", "north")


def _rows(path: Path, separator: str = ",") -> dict[str, list[float]]:
    """Those with no gap, by their first cell."""
    _, *rows = csv.reader(path.read_text("utf-8-sig").splitlines(), delimiter=separator)
    return {row[0]: [float(cell) for cell in row[1:]] for row in rows if "NA" not in row}


def write_study(data: Path, path: Path, stages: int, autoregressive: bool, **solver) -> Path:
    """From January. Unless autoregressive, each later month draws one of the complete years."""
    hydro, demand = _rows(data / "hydro_2019_notebook.csv"), _rows(data / "demand.csv")
    deficit = [{"cost": c, "share": s} for c, s in _rows(data / "deficit.csv").values()]
    history = [_rows(data / f"hist_{index}.csv", ";") for index in range(4)]
    years = [year for year in history[0] if all(year in each for each in history)]
    study = {"stages": stages, "seasons": 12, "discount": 0.9906, "solver": solver}
    study |= {"regions": {}, "thermal": {}, "hydro": {}, "links": {}}
    for index, name in enumerate(_REGIONS):
        monthly = [month[index] for month in demand.values()]
        study["regions"][name] = {"demand": monthly, "deficit": deficit}
        for number, (least, most, cost) in _rows(data / f"thermal_{index}.csv").items():
            plant = {"region": name, "min": least, "max": most, "cost": cost}
            study["thermal"][f"{name}{number}"] = plant
        most, start = hydro[f"StoredEnergy_{index}"]
        lake = {"region": name, "storage": start, "max_storage": most, "spill_cost": 0.001}
        lake["max_turbine"] = hydro[f"hydro_{index}"][0]
        if autoregressive:
            lake["history"] = {"file": str(data / f"hist_{index}.csv")}
        else:
            later = [[history[index][year][t % 12] for year in years] for t in range(1, stages)]
            lake["inflow"] = [[hydro[f"inflow_{index}"][1]], *later]
        study["hydro"][name] = lake
    names, costs = [*_REGIONS, "transit"], _rows(data / "exchange_cost.csv")
    study["regions"]["transit"] = {}
    for start, limits in _rows(data / "exchange.csv").items():
        for end, most, cost in zip(names, limits, costs[start], strict=True):
            if most:
                link = {"from": names[int(start)], "to": end, "max": most, "max_back": 0}
                study["links"][f"{link['from']}-{end}"] = link | {"cost": cost}
    path.write_text(tomli_w.dumps(study), encoding="utf-8")
    return path
