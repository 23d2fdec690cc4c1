"""SunSpec inverters, meters and storage, over Modbus."""

from gridflock.drivers.sunspec.driver import SunSpecTable

__all__ = ["SunSpecTable"]
