"""How an agent meets its device, real or simulated."""

from gridflock.drivers.base import Driver, DriverError, Mode, Reading, Setpoint, Tick

__all__ = ["Driver", "DriverError", "Mode", "Reading", "Setpoint", "Tick"]
