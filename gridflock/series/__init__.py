"""Quantities that vary in time: how a site file names them, and reading them from files."""

from gridflock.series.located import Located, SiteTime, TableFile
from gridflock.series.profile import Profile
from gridflock.series.reader import read_profile
from gridflock.series.spec import FileSeries, NonNegativeSeries, Series
from gridflock.series.table import Table, read_table

__all__ = [
    "FileSeries",
    "Located",
    "NonNegativeSeries",
    "Profile",
    "Series",
    "SiteTime",
    "Table",
    "TableFile",
    "read_profile",
    "read_table",
]
