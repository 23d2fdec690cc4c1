"""Quantities that vary in time: how a site file names them, and reading them from files."""

from gridflock.series.profile import Profile
from gridflock.series.reader import read_profile
from gridflock.series.spec import FileSeries, NonNegativeSeries, Series

__all__ = ["FileSeries", "NonNegativeSeries", "Profile", "Series", "read_profile"]
