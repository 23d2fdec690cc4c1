"""An agent's device in Home Assistant, by MQTT discovery, with counters for its Energy dashboard.

Every entity is a sensor: nothing that Home Assistant sends can move a set-point.
"""

import json
from collections.abc import MutableMapping
from dataclasses import asdict, dataclass
from typing import Any, get_args

from gridflock.agents.report import DeviceState
from gridflock.broker import documents
from gridflock.broker.connection import Connection
from gridflock.broker.topics import Topics
from gridflock.drivers import Mode
from gridflock.site import AgentConfig

BIRTH_TOPIC = "homeassistant/status"
_LONGEST_GAP_STEPS = 3
"""Across a longer silence the power is unknown, and no energy is counted."""

_PRODUCED, _CONSUMED = {"supplied_kwh": "Energy produced"}, {"drawn_kwh": "Energy consumed"}
_COUNTERS = {
    "battery": {"supplied_kwh": "Energy discharged", "drawn_kwh": "Energy charged"},
    "grid": {"supplied_kwh": "Energy imported", "drawn_kwh": "Energy exported"},
    **dict.fromkeys(("generator", "solar", "wind", "hydro"), _PRODUCED),
    **dict.fromkeys(("load", "ev"), _CONSUMED),
}


@dataclass(frozen=True)
class Energy:
    """Totals that only grow: the payload of `device/NAME/energy`."""

    supplied_kwh: float = 0.0
    drawn_kwh: float = 0.0


def energy_topic(site: str, name: str) -> str:
    return f"gridflock/{site}/device/{name}/energy"


def discovery(config: AgentConfig) -> dict[str, dict[str, Any]]:
    """The discovery payload of each of a device's sensors, by topic."""
    site, name, device = config.site_name, config.name, config.device
    topics = Topics(site)
    power = _quantity("power", "kW", "measurement", 2)
    sensors: dict[str, dict[str, Any]] = {
        "measured_kw": {"name": "Power", **power},
        "power_kw": {"name": "Set-point", **power},
        "mode": {"name": "Mode", "device_class": "enum", "options": list(get_args(Mode))},
    }
    if "soc" in device.initial_state():
        sensors["soc"] = {
            "name": "State of charge",
            "value_template": "{{ None if value_json.soc is none else "
            "(100 * value_json.soc) | round(2) }}",
            **_quantity("battery", "%", "measurement", 0),
        }
    if config.forms_grid:  # the site has one price, so one agent gives it
        sensors["price"] = {
            "name": "Price",
            "unit_of_measurement": f"{config.currency}/kWh",
            "state_class": "measurement",
            "suggested_display_precision": 3,
        }
    for key, label in _COUNTERS.get(device.kind, _PRODUCED | _CONSUMED).items():
        counter = _quantity("energy", "kWh", "total_increasing", 1)
        sensors[key] = {"name": label, "state_topic": energy_topic(site, name), **counter}

    identifier = f"gridflock/{site}/{name}"
    return {
        f"homeassistant/sensor/gridflock_{site}_{name}/{key}/config": {
            "unique_id": f"{identifier}/{key}",
            "state_topic": topics.state(name),
            "value_template": f"{{{{ value_json.{key} }}}}",
            "availability_topic": topics.status(name),
            "payload_available": "online",
            "payload_not_available": "offline",
            "device": {"identifiers": [identifier], "name": f"{site} {name}", "model": device.kind},
            "origin": {"name": "gridflock"},
            **sensor,
        }
        for key, sensor in sensors.items()
    }


def _quantity(device_class: str, unit: str, state_class: str, decimals: int) -> dict[str, Any]:
    return {
        "device_class": device_class,
        "unit_of_measurement": unit,
        "state_class": state_class,
        "suggested_display_precision": decimals,
    }


class HomeAssistant:
    """Make it before the connection opens. `saved` is what the agent keeps on disk.

    Home Assistant takes a counter that falls for a new meter, and counts it all again. So the
    counters resume from the greater of the copy on disk and the one that the broker retains.
    """

    def __init__(
        self, config: AgentConfig, connection: Connection, saved: MutableMapping[str, Any]
    ) -> None:
        self._connection, self._saved = connection, saved
        self._payloads = {topic: json.dumps(it) for topic, it in discovery(config).items()}
        self._topic = energy_topic(config.site_name, config.name)
        self._longest_gap_s = _LONGEST_GAP_STEPS * config.control.step_seconds
        self._energy = Energy()
        self._last: tuple[float, float] | None = None  # a time, and the power from then on
        self._resume(json.dumps(saved.get("energy", {})))
        connection.subscribe(self._topic, self._on_energy, qos=1)
        connection.subscribe(BIRTH_TOPIC, self._on_birth)
        self._announce()

    def _announce(self) -> None:
        for topic, payload in self._payloads.items():
            self._connection.publish(topic, payload, retain=True)

    def _on_birth(self, topic: str, payload: bytes, retained: bool) -> None:
        if payload == b"online":
            self._announce()

    def _on_energy(self, topic: str, payload: bytes, retained: bool) -> None:
        if retained:
            self._resume(payload)

    def _resume(self, payload: bytes | str) -> None:
        if earlier := documents.load(Energy, payload):
            self._energy = Energy(
                max(self._energy.supplied_kwh, earlier.supplied_kwh),
                max(self._energy.drawn_kwh, earlier.drawn_kwh),
            )

    def update(self, time_s: float, state: DeviceState) -> None:
        """Count the energy since the last call: as measured now, or else as it was then set."""
        if self._last and 0 < (seconds := time_s - self._last[0]) <= self._longest_gap_s:
            power_kw = self._last[1] if state.measured_kw is None else state.measured_kw
            kwh, total = power_kw * seconds / 3600, self._energy
            self._energy = Energy(total.supplied_kwh + max(kwh, 0), total.drawn_kwh + max(-kwh, 0))
        self._last = time_s, 0.0 if state.shadow else state.power_kw
        self._saved["energy"] = asdict(self._energy)
        if self._connection.connected:  # before that, the broker's copy may be the greater
            self._connection.publish(self._topic, documents.dump(self._energy), retain=True)
