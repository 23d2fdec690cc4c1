"""A year of Ouessant, with and without wear in the plan."""

import numpy as np

from benchmarks._common import shared, table
from gridflock import Site, load_site
from gridflock.devices import Inputs
from gridflock.devices.battery import Battery
from gridflock.devices.wear.settings import Wear
from gridflock.horizon import Horizon
from gridflock.reference.central import solve_centrally

DAYS, AHEAD_HOURS = 364, 36
CASES = [
    ("lead-acid", 60, "depth"),
    ("lead-acid", 90, "depth"),
    ("lead-acid", 90, "qah"),
    ("lead-acid", 90, "throughput"),
    ("lead-acid", 150, "depth"),
    ("nmc", 350, "depth"),
    ("nmc", 500, "depth"),
]


def operate(site: Site, wear: Wear | None) -> tuple[float, np.ndarray]:
    """The cost of all but the battery, and its state of charge hour by hour."""
    given = site.devices["battery"].model_dump(exclude_unset=True, exclude={"cost"})
    battery = Battery(**given, wear=wear)
    others = {name: device for name, device in site.devices.items() if name != "battery"}
    state = battery.initial_state()
    cost, soc = 0.0, [state["soc"]]
    for day in range(DAYS):
        horizon = Horizon.of(site.span()[0] + day * 86400, [(3600, AHEAD_HOURS)])
        series = {name: site.feed(name).window(horizon) for name in others}
        models = {name: it.model(Inputs(horizon, series[name], {})) for name, it in others.items()}
        models["battery"] = battery.model(Inputs(horizon, {}, state))
        found = solve_centrally(models)
        power_kw = {name: model.power_kw(found.x[name]) for name, model in models.items()}
        for hour in range(24):
            step = Horizon(horizon.edges[hour : hour + 2])
            for name, device in others.items():
                now = {key: values[hour:] for key, values in series[name].items()}
                cost += device.cost_per_hour(power_kw[name][hour], Inputs(step, now, {}))
            state = battery.advance(power_kw["battery"][hour], Inputs(step, {}, state))
            soc.append(state["soc"])
    return cost, np.array(soc)


def measure() -> str:
    site = load_site(shared("cases", "ouessant.toml"))
    size_kwh = site.devices["battery"].capacity_kwh
    blind, rows = operate(site, None), []
    for chemistry, price, model in CASES:
        given = {"chemistry": chemistry, "replacement_cost": price * size_kwh}
        lives, totals = [], []
        for cost, soc in (blind, operate(site, Wear(**given, model=model))):
            counted = Wear(**given).figures(soc, DAYS * 24)
            lives.append(counted.get("expected_life_years", np.inf))
            totals.append(cost + counted["wear_cost"])
        life = f"{lives[1]:.1f}", f"{100 * (lives[1] / lives[0] - 1):+.0f} %"
        rows.append(
            [
                *(chemistry, price, f"`{model}`", f"{lives[0]:.1f}"),
                *(life if lives[1] < 1000 else ("left idle", "")),
                *(f"{total:,.0f}" for total in totals),
                f"{100 * (totals[1] / totals[0] - 1):+.1f} %",
            ]
        )
    headings = ["chemistry", "EUR per kWh", "planned with", "life without, years", "life with"]
    headings += ["change", "cost without, EUR", "cost with", "change"]
    return f"""
# A year of Ouessant, with and without wear in the plan

The island's measured load of 2016, with 3,000 kW of PV, diesel at 0.24 EUR per kWh and a
{size_kwh:,.0f} kWh battery kept above 20 %: study sizes, not the island's plant. {DAYS} \
days in hourly
steps. Each midnight the central solver plans {AHEAD_HOURS} hours with perfect forecasts, \
and the first 24
are followed. Without wear in the plan, using the battery is free. Life is cycle life alone, always
counted by rainflow with the `depth` model. Cost is fuel, shed load and that wear. The replacement
prices are assumptions.

{table(headings, rows)}

Barco (2024, table 6.7) finds +158 % for lead-acid and +38 % for lithium, on another site and with
other cells. Here the gain depends on how the wear of a kWh compares with the diesel that it saves:
where every cycle pays, plans hardly change, and where none does, the battery is left idle.
"""
