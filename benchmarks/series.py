"""How the time and memory to load a series grow with its length."""

import subprocess
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

from benchmarks._common import ROOT, table

YEARS = (1, 3, 10)

SITE = """name = "long"
timezone = "UTC"
[devices.load]
kind = "load"
demand_kw = { file = "meter.csv", column = "kw" }
"""

# Peak memory is read from /proc, since getrusage would count the parent's from before the exec.
AGENT = """
import re, sys, time
import gridflock.cli.commands.agent
from gridflock.site import load_site

def peak_mb():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024

site = load_site(sys.argv[1])
feed, before_mb, started = site.feed("load"), peak_mb(), time.process_time()
profile = feed.profiles["demand_kw"]
loaded = time.process_time()
days = range(int(profile.start), int(profile.end) - 86400, 86400)
for start in days:
    assert abs(feed.window(site.control.horizon_at(start))["demand_kw"][-1] - 29.75) < 1e-6
print(loaded - started, (time.process_time() - loaded) / len(days), before_mb, peak_mb())
"""


def write_meter(path: Path, days: int) -> None:
    clock = [f"T{m // 60:02}:{m % 60:02}:00,{m % 60 + 0.25}\n" for m in range(1440)]
    with path.open("w") as file:
        file.write("time,kw\n")
        for day in range(days):
            today = (date(2015, 1, 1) + timedelta(day)).isoformat()
            file.write(today + today.join(clock))


def measure() -> str:
    if not Path("/proc/self/status").exists():
        raise FileNotFoundError("memory is measured through Linux's /proc")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        site, meter = Path(folder, "site.toml"), Path(folder, "meter.csv")
        site.write_text(SITE)
        for years in YEARS:
            days = round(365.25 * years)
            write_meter(meter, days)
            printed = subprocess.check_output([sys.executable, "-c", AGENT, site], cwd=ROOT)
            load_s, window_s, before_mb, peak_mb = map(float, printed.split())
            rows.append(
                (
                    years,
                    f"{days * 1440:,}",
                    f"{meter.stat().st_size / 2**20:.0f}",
                    f"{load_s:.1f}",
                    f"{load_s / days / 1440 * 1e6:.1f}",
                    f"{window_s * 1e6:.0f}",
                    f"{before_mb:.1f}",
                    f"{peak_mb:.1f}",
                )
            )
    headings = (
        "years",
        "rows",
        "file MB",
        "load s",
        "µs a row",
        "µs a window",
        "MB before",
        "peak MB",
    )
    return f"""# Loading a long series

A fresh process imports the `agent` command, loads a generated file of one-minute rows, and then
takes the default horizon's means once for each day of it. Times are CPU time. Memory is the
process's peak resident size, before the file is opened and at the end.

{table(headings, rows)}
"""
