"""A water pump as a kind of device, and a driver for a controller that speaks HTTP."""
