"""A Grafana dashboard of our metrics. `python -m gridflock.monitor.grafana` prints it."""

import json
from typing import Any

_SOURCE = {"type": "prometheus", "uid": "${source}"}
_SITE = '{site="$site"}'

_FIGURES = (  # title, unit, query
    ("Agents online", "none", f"sum(gridflock_agent_up{_SITE})"),
    ("Agents offline", "none", f"sum(1 - gridflock_agent_up{_SITE})"),
    ("Agents stale", "none", f"sum(gridflock_agent_stale{_SITE})"),
    ("Warnings", "none", f"sum(gridflock_agent_warnings{_SITE})"),
    ("Price per kWh", "none", f"gridflock_price_per_kwh{_SITE}"),
    ("Gap to the optimum", "sci", f"gridflock_gap_ratio{_SITE}"),
)
_BAD_ABOVE_ZERO = "Agents offline", "Agents stale", "Warnings"
_CHARTS = (  # title, unit, query, legend
    ("Dispatch", "kwatt", f"gridflock_device_power_kw{_SITE}", "{{device}}"),
    ("State of charge", "percentunit", f"gridflock_device_soc_ratio{_SITE}", "{{device}}"),
    ("Price per kWh", "none", f"gridflock_price_per_kwh{_SITE}", "price"),
    ("Voltage, per unit", "none", f"gridflock_voltage_pu{_SITE}", "{{bus}}"),
    ("Agents by mode", "none", f"sum by (mode) (gridflock_agent_mode{_SITE})", "{{mode}}"),
    ("Gap to the central optimum", "sci", f"gridflock_gap_ratio{_SITE}", "gap"),
    ("Iterations per step", "none", f"gridflock_agreement_iterations{_SITE}", "iterations"),
    ("Time to agree", "s", f"gridflock_agreement_seconds{_SITE}", "time"),
    (
        "Steps an hour, by outcome",
        "none",
        f"increase(gridflock_steps_total{_SITE}[1h])",
        "{{status}}",
    ),
    (
        "Link messages dropped in an hour",
        "none",
        f"sum by (reason) (increase(gridflock_dropped_messages_total{_SITE}[1h]))",
        "{{reason}}",
    ),
)


def dashboard() -> dict[str, Any]:
    panels = [_figure(index, *figure) for index, figure in enumerate(_FIGURES)]
    panels += [_chart(index, *chart) for index, chart in enumerate(_CHARTS)]
    return {
        "uid": "gridflock",
        "title": "gridflock",
        "schemaVersion": 39,
        "refresh": "30s",
        "time": {"from": "now-24h", "to": "now"},
        "graphTooltip": 1,
        "templating": {
            "list": [
                {"name": "source", "type": "datasource", "query": "prometheus"},
                {
                    "name": "site",
                    "type": "query",
                    "datasource": _SOURCE,
                    "query": "label_values(gridflock_agent_up, site)",
                    "refresh": 2,
                },
            ]
        },
        "panels": [{"id": number, **panel} for number, panel in enumerate(panels, 1)],
    }


def _figure(index: int, title: str, unit: str, query: str) -> dict[str, Any]:
    steps: list[dict[str, Any]] = [{"color": "green", "value": None}]
    if title in _BAD_ABOVE_ZERO:
        steps.append({"color": "red", "value": 1})
    thresholds = {"mode": "absolute", "steps": steps}
    return {
        "type": "stat",
        "title": title,
        "datasource": _SOURCE,
        "gridPos": {"x": 4 * index, "y": 0, "w": 4, "h": 4},
        "fieldConfig": {"defaults": {"unit": unit, "thresholds": thresholds}},
        "targets": [{"refId": "A", "expr": query, "instant": True}],
    }


def _chart(index: int, title: str, unit: str, query: str, legend: str) -> dict[str, Any]:
    look: dict[str, Any] = {"lineInterpolation": "stepAfter", "fillOpacity": 10}
    if title in ("Dispatch", "Agents by mode"):
        look |= {"fillOpacity": 70, "stacking": {"mode": "normal", "group": "A"}}
    return {
        "type": "timeseries",
        "title": title,
        "datasource": _SOURCE,
        "gridPos": {"x": 12 * (index % 2), "y": 4 + 8 * (index // 2), "w": 12, "h": 8},
        "fieldConfig": {"defaults": {"unit": unit, "custom": look}},
        "targets": [{"refId": "A", "expr": query, "legendFormat": legend}],
    }


if __name__ == "__main__":
    print(json.dumps(dashboard(), indent=2))
