"""One device's agent. Only `process` and `store` do any I/O."""
