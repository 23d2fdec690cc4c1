"""Planning on a network: active power with a price at each bus, and then reactive power."""
