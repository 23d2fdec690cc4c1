from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridflock.errors import InputError
from gridflock.series import Located, SiteTime, TableFile, read_table
from gridflock.series.located import settle

SESSIONS = (
    "Car park\r\n\r\nArrive;Énergie (kWh)\r\n;kWh\r\n"
    "01.06.2025 08:00;1.234,5\r\n02.06.2025 09:30;7\r\n\r\nExported by the charger\r\n"
)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_table_is_found_among_titles_units_and_legends(tmp_path, encoding):
    (tmp_path / "a.csv").write_bytes(SESSIONS.encode(encoding))
    table = read_table(tmp_path / "a.csv", zone=ZoneInfo("Europe/Paris"))
    assert table.numbers("énergie").tolist() == [1234.5, 7]
    assert table.times("arrive").tolist() == [1748757600, 1748849400]
    with pytest.raises(InputError, match=r"a\.csv: row 5, column 'Arrive': found '01\.06"):
        table.numbers(0)


def test_nested_files_and_times_are_resolved_from_the_site(tmp_path):
    class Park(Located):
        opens: SiteTime
        files: tuple[TableFile, ...]

    park = Park(opens="2025-06-01T08:00", files=[{"file": "data\\a.csv"}])
    settle(park, tmp_path, ZoneInfo("Europe/Paris"))
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "a.csv").write_text(SESSIONS, encoding="utf-8")
    assert park.files[0].read("arrive").times("arrive")[0] == park.seconds(park.opens) == 1748757600


def test_real_sessions_cycle_tables_and_inflows(shared):
    sessions = read_table(shared / "data/acn/caltech_2019-09_2019-12.csv", ["arrival"])
    assert len(sessions) == 3177
    assert sessions.numbers("delivered energy").mean() == pytest.approx(8.8, abs=0.05)
    assert (sessions.times("departure") - sessions.times("arrival")).max() // 3600 in (103, 104)
    cycles = read_table(shared / "data/sam_cycle_life/capacity_vs_cycles_and_dod.csv")
    assert len(cycles) == 259
    assert cycles.where("chemistry", "leadacid").numbers("capacity_pct")[0] == 107.0336711
    inflows = read_table(shared / "data/brazil_hydrothermal/hist_1.csv")
    assert inflows.numbers("year")[np.isnan(inflows.numbers("jan", missing_ok=True))] == [1983]
