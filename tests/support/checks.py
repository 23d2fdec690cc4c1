"""What a plan promises, checked from the site's own tables."""

import numpy as np


def assert_sound(site, at, solution):
    """Every device within its limits, and every step in balance. `solution` is the JSON."""
    hours = np.array(solution["step_hours"])
    inputs = site.inputs(site.parse_time(at))
    demand = 0
    for name, device in site.devices.items():
        power, series = np.array(solution["power_kw"][name]), inputs[name].series
        if device.kind == "load":
            lowest, highest = -series["demand_kw"], 0
            demand += series["demand_kw"]
        elif device.kind == "generator":
            lowest, highest = device.min_kw, device.max_kw
        elif device.kind == "grid":
            lowest, highest = -device.max_export_kw, device.max_import_kw
        elif device.kind == "battery":
            lowest, highest = -device.max_charge_kw, device.max_discharge_kw
            rate = np.where(power < 0, device.charge_efficiency, 1 / device.discharge_efficiency)
            soc = device.soc - np.cumsum(rate * power * hours) / device.capacity_kwh
            assert device.min_soc - 1e-6 <= soc.min() <= soc.max() <= device.max_soc + 1e-6, name
            assert soc[-1] >= device.target_soc - 1e-6, name
        else:
            lowest, highest = 0, np.minimum(series["available_kw"], device.max_kw)
        slack = 1e-12 * np.abs(power)
        assert np.all(lowest - slack <= power) and np.all(power <= highest + slack), name
    imbalance = np.sum(list(solution["power_kw"].values()), axis=0)
    assert np.abs(imbalance).max() <= 1e-4 * np.max(demand)


def assert_optimal(site, at, solution, optimum):
    assert solution["status"] == "optimal"
    assert abs(solution["cost"] - optimum) <= 1e-4 * abs(optimum)
    assert solution["bound"] <= optimum + 1e-7 * abs(optimum)
    assert_sound(site, at, solution)
