"""The text of a site file, from a MATPOWER case."""

import logging
import re

import numpy as np

from gridflock.errors import InputError
from gridflock.network.matpower import Case, power_flow

log = logging.getLogger(__name__)


def site_text(case: Case) -> str:
    """What a site cannot hold is left out or simplified, with a warning that says how."""
    if case.references.sum() > 1 or not len(case.branch["r"]):
        raise InputError(
            f"{case.path}: a site needs lines and exactly one grid-former; "
            "give one bus alone the type 3, and put a branch in service"
        )
    slack = int(case.references.argmax())
    name = re.sub(r"[^A-Za-z0-9_-]+", "-", case.path.stem)
    costs = _costs(case)
    shed_cost = max(10.0, 20 * max(linear for _, linear, _ in costs))
    parts = [
        f"# Made from the MATPOWER case {name}. Demands are constant: for one that varies, write\n"
        '# demand_kw = { file = "meter.csv", column = "kw" }.\n'
        f'name = "{name}"\ncurrency = "USD"\n',
        '[control]\nreactive = "admm"  # or replicator, droop or off\n'
        'horizon = [{ step = "1h", count = 1 }]  # look further ahead once there is storage\n',
        _network(case, slack),
        *_generators(case, slack, costs),
        *_loads(case, shed_cost),
    ]
    _warn_of_omissions(case, slack)
    return "\n".join(parts)


def _network(case: Case, slack: int) -> str:
    base_kv = float(case.bus["baseKV"][slack]) or 1.0
    others, ohms = ~case.references, base_kv**2 / case.base_mva
    lowest = float(np.clip(case.bus["Vmin"][others].min(), 0.5, 0.99))
    highest = float(np.clip(case.bus["Vmax"][others].max(), 1.01, 1.5))
    text = (
        f"[network]\nbase_kv = {base_kv:g}\nmin_voltage = {lowest:g}\nmax_voltage = {highest:g}\n"
    )
    text += "lines = [\n"
    columns = (case.branch[key] for key in ("fbus", "tbus", "r", "x", "rateA"))
    for start, end, r, x, mva in zip(*columns, strict=True):
        rating = f", max_kva = {1000 * mva:.10g}" if 0 < mva < np.inf else ""
        impedance = f"r_ohm = {max(r, 0) * ohms:.10g}, x_ohm = {x * ohms:.10g}"
        text += f'  {{ from = "{start:.0f}", to = "{end:.0f}", {impedance}{rating} }},\n'
    return text + "]\n"


def _costs(case: Case) -> list[tuple[float, float, float]]:
    """Fixed, linear and quadratic, by kW. Any other shape gives the parabola that fits best."""
    if case.gencost is None or case.gencost.shape[1] < 5:
        log.warning("%s: there is no mpc.gencost, so every generator costs 0.1 per kWh", case.path)
        return [(0.0, 0.1, 0.0)] * len(case.gen["bus"])
    costs = []
    for row, (model, _, _, count, *values) in enumerate(case.gencost[: len(case.gen["bus"])]):
        given = np.array(values[: int(count) * (2 if model == 1 else 1)])
        if model == 1 or len(given) > 3:
            log.warning("%s: the cost of generator %d is fitted by a parabola", case.path, row + 1)
            mw = given[::2] if model == 1 else np.linspace(0, min(case.gen["Pmax"][row], 1e4), 9)
            cost = given[1::2] if model == 1 else np.polyval(given, mw)
            given = np.polyfit(mw, cost, min(2, len(mw) - 1))
        fixed, linear, quadratic = np.append(given[::-1], np.zeros(3))[:3].tolist()
        costs.append((fixed, linear / 1e3, max(quadratic, 0.0) / 1e6))
    return costs


def _generators(case: Case, slack: int, costs: list[tuple[float, float, float]]) -> list[str]:
    former = int(np.argmax(case.gen["bus"] == case.bus["bus_i"][slack]))
    most = 100 * max(np.abs(case.demand).sum(), 1.0) * case.base_mva  # stands in for no limit
    tables = []
    for row, (fixed, linear, quadratic) in enumerate(costs):
        min_kw, max_kw, min_kvar, max_kvar = (
            1000 * float(np.clip(case.gen[key][row], -most * (key[0] == "Q"), most))
            for key in ("Pmin", "Pmax", "Qmin", "Qmax")
        )
        tables.append(
            f'[devices.gen{case.gen["row"][row]:.0f}]\nkind = "generator"\n'
            f'bus = "{case.gen["bus"][row]:.0f}"\n'
            + "grid_forming = true\n"
            * (row == former)
            + f"min_kw = {min_kw + 0:.10g}\nmax_kw = {max_kw + 0:.10g}\n"
            f"min_kvar = {min_kvar:.10g}\nmax_kvar = {max_kvar:.10g}\n"
            f"cost = {{ fixed = {fixed:.10g}, linear = {linear:.10g}, "
            f"quadratic = {quadratic:.10g} }}\n"
        )
    return tables


def _loads(case: Case, shed_cost: float) -> list[str]:
    """Shunts and line charging become what they draw at 1.0 per unit."""
    charging = np.bincount(case.ends.ravel(), np.tile(case.branch["b"] / 2, 2), len(case.names))
    shunts = case.bus["Gs"] - 1j * (case.bus["Bs"] + charging * case.base_mva)
    tables = []
    for bus, demand, shunt in zip(case.names, case.demand * case.base_mva, shunts, strict=True):
        kw, kvar = 1000 * (demand + shunt).real, 1000 * (demand + shunt).imag
        if kw < 0:
            tables.append(
                f'[devices.source{bus}]\nkind = "generator"\nbus = "{bus}"\nmax_kw = {-kw:.10g}\n'
            )
        if kw > 0 or kvar:
            tables.append(
                f'[devices.load{bus}]\nkind = "load"\nbus = "{bus}"\n'
                f"demand_kw = {max(0, kw):.10g}\ndemand_kvar = {kvar:.10g}\n"
                f"shed_cost = {shed_cost:.4g}\n"
            )
    return tables


def _warn_of_omissions(case: Case, slack: int) -> None:
    power_flow(case)  # a case that has none is refused here, in its own terms
    bus, gen, branch = case.bus, case.gen, case.branch
    changes = {
        "transformers' taps and phase shifts are left out": np.any(
            ~np.isin(branch["ratio"], (0, 1)) | (branch["angle"] != 0)
        ),
        "shunts and line charging are taken as constant loads": np.any(
            np.concatenate([bus["Gs"], bus["Bs"], branch["b"]])
        ),
        "the reference bus is held at 1.0, not at its Vg": np.any(
            gen["Vg"][gen["bus"] == bus["bus_i"][slack]] != 1
        ),
        "negative Pmin and negative r are taken as 0": np.any(gen["Pmin"] < 0)
        or np.any(branch["r"] < 0),
    }
    for change, applies in changes.items():
        if applies:
            log.warning("%s: in the site, %s", case.path, change)
