"""Quantities that vary in time: how a site file names them, and reading them from files."""

from gridflock.series.spec import NonNegativeSeries, Series

__all__ = ["NonNegativeSeries", "Series"]
