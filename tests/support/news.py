"""The messages of an imaginary site, for whatever watches one."""

import json
from datetime import UTC, datetime

NOON = 1_750_000_200


def iso(time):
    return datetime.fromtimestamp(time, UTC).isoformat()


def step_of(name, number=0, power_kw=10.0, *, start=NOON, kind="battery", **state):
    """What an agent publishes in a step, as (topic below the site, payload)."""
    time = start + 300 * number
    info = {"kind": kind, "neighbours": [], "currency": "EUR", "capacity_kwh": 100}
    plan = {
        "power_kw": [power_kw, 2 * power_kw, 3 * power_kw],
        "variables": {"energy_kwh": [40, 30, 20]},
        "prices": {"balance": [0.2, 0.3, 0.4]},
    }
    edges = [time, time + 300, time + 600, time + 4200]
    report = {"step": 1000 + number, "status": "optimal", "iterations": 17, "seconds": 0.1}
    common = {"time": iso(time), "power_kw": power_kw, "mode": "agreed", "price": 0.2, "soc": 0.5}
    return [
        (f"device/{name}/status", "online"),
        (f"device/{name}/info", json.dumps(info)),
        (f"device/{name}/state", json.dumps(common | state)),
        (f"device/{name}/report", json.dumps(report | {"inputs": {"edges": edges}, "plan": plan})),
    ]


def verdict_on(number=0, start=NOON):
    verdict = {"time": iso(start + 300 * number), "cost": 5.0, "reference_cost": 5.0, "gap": 2e-6}
    return [("supervisor/status", "online"), ("supervisor/state", json.dumps(verdict))]
