"""What a plan with starts and stops promises, checked from the site's tables alone."""

from itertools import groupby

import numpy as np


def runs(commit, on, hours):
    """(on, hours held, cut short by the horizon) for each spell, with the one before the start."""
    before = np.inf if commit.since is None else commit.since / 3600
    steps = [(int(commit.on), before), *zip(on, hours, strict=True)]
    spells = [(now, sum(h for _, h in group)) for now, group in groupby(steps, lambda s: s[0])]
    return [(now, held, index == len(spells) - 1) for index, (now, held) in enumerate(spells)]


def keeps_least_times(commit, on, hours):
    return all(
        last or 3600 * held >= (commit.min_up if now else commit.min_down) - 1e-6
        for now, held, last in runs(commit, on, hours)
    )


def start_costs(commit, on, hours):
    rests = [held for now, held, last in runs(commit, on, hours) if not now and not last]
    cold = [commit.cold_after is not None and 3600 * h > commit.cold_after + 1e-6 for h in rests]
    return sum(commit.cold_start_cost if is_cold else commit.start_cost for is_cold in cold)


def assert_valid(site, at, solution):
    """Every limit, the balance, the reserve, a grid-former, and the cost that it claims."""
    hours, inputs = np.array(solution.step_hours), site.inputs(site.parse_time(at))
    reserve, cost = site.control.reserve, 0.0
    demand, spare, formers = np.zeros((3, len(hours)))
    for name, device in site.devices.items():
        power, series = np.array(solution.power_kw[name]), inputs[name].series
        slack = 1e-6 * np.abs(power).max()
        if device.kind == "generator":
            on = np.array(solution.on.get(name, [1] * len(hours)))
            lowest, highest = device.min_kw * on, device.max_kw * on
            cost += hours @ (on * device.cost.per_hour(power))
            if device.commit:
                assert keeps_least_times(device.commit, on, hours), name
                cost += start_costs(device.commit, on, hours)
            ramp = 30 * (device.ramp_kw_per_min or np.inf) * (hours[1:] + hours[:-1])
            assert np.all(np.abs(np.diff(power - lowest)) <= ramp + slack), name
            spare, formers = spare + highest - power, formers + on
        elif device.kind == "battery":
            lowest, highest = -device.max_charge_kw, device.max_discharge_kw
            rate = np.where(power < 0, device.charge_efficiency, 1 / device.discharge_efficiency)
            soc = device.soc - np.cumsum([0, *(rate * power * hours)]) / device.capacity_kwh
            assert device.min_soc - 1e-6 <= soc.min() <= soc.max() <= device.max_soc + 1e-6, name
            assert soc[-1] >= device.target_soc - 1e-6, name
            cost += device.cost.linear * hours @ np.maximum(power, 0)
            formers += not device.grid_following
            if reserve:
                kwh = (np.minimum(soc[1:], soc[:-1]) - device.min_soc) * device.capacity_kwh
                backed = kwh * device.discharge_efficiency * 3600 / reserve.duration
                spare += np.minimum(highest - power, backed)
        elif device.kind == "grid":
            lowest, highest = -device.max_export_kw, device.max_import_kw
            price = np.where(power > 0, series["import_price"], series["export_price"])
            cost, spare, formers = (
                cost + hours @ (price * power),
                spare + highest - power,
                formers + 1,
            )
        elif device.kind == "load":
            lowest, highest = -series["demand_kw"], 0
            cost, demand = cost + device.shed_cost * hours @ (power - lowest), demand - lowest
        else:
            lowest, highest = 0, np.minimum(series["available_kw"], device.max_kw)
            spare -= power * (reserve.renewable_share if reserve else 0)
        assert np.all(lowest - slack <= power) and np.all(power <= highest + slack), name
    assert np.abs(np.sum(list(solution.power_kw.values()), axis=0)).max() <= 1e-4 * demand.max()
    assert formers.min() >= 1
    if reserve:
        assert np.all(spare >= reserve.kw + reserve.demand_share * demand - 1e-4 * demand.max())
    assert abs(solution.cost - cost) <= 1e-6 * abs(cost)
    assert solution.bound <= solution.cost + 1e-4 * abs(cost)
