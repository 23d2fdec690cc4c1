"""Modbus TCP and RTU, with a register map from the site file."""

from gridflock.drivers.modbus.table import ModbusTable

__all__ = ["ModbusTable"]
