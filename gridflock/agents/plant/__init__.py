"""The simulated site: its physics, its record, and the process that runs it."""
