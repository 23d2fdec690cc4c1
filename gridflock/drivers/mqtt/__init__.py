"""Devices that speak MQTT: measurements from any topic and field, set-points to any topic."""

from gridflock.drivers.mqtt.table import MqttTable

__all__ = ["MqttTable"]
