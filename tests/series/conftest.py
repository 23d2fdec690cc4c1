from zoneinfo import ZoneInfo

import pytest

from gridflock.series import FileSeries
from gridflock.series.reader import read_series


@pytest.fixture
def read(tmp_path):
    """Reads text or bytes as a file's one series, and returns the profile."""

    def read(content, zone="UTC", quantity=None, **keys):
        (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        spec = FileSeries(file="a.csv", **keys)
        return read_series(spec, tmp_path, ZoneInfo(zone), None, quantity).profile(spec.scale)

    return read
