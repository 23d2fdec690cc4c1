"""Every measured figure in the docs. See `python -m benchmarks --help`."""
