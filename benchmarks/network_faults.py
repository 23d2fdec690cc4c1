"""The schedules of faults, on sites with a network."""

from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from benchmarks._common import table
from tests.support import faults
from tests.support.networks import WiredWorld, random_wired_site

SCHEDULES = 48


def measure() -> str:
    modes, broken = Counter(), []
    with TemporaryDirectory() as folder, patch.object(faults, "World", WiredWorld):
        for seed in range(SCHEDULES):
            reactive = ["admm", "replicator", "admm", "droop"][seed % 4]
            site = random_wired_site(seed, Path(folder), 3 + seed % 3, faults.CONTROL, reactive)
            try:
                modes += faults.check_schedule(site, seed).modes
            except AssertionError as error:
                broken.append(f"- {error}")
    counts = [SCHEDULES, len(broken), *(modes[mode] for mode in ("agreed", "holding", "safe"))]
    return f"""
# Faults on a network

Random sites on random networks, half with `reactive = "admm"` and a quarter each with `replicator`
and `droop`. Beside the promises of [faults](../faults.md), every reactive set-point must be within
its device's limits and, unless safe, from an agreed plan; and every plan must cover its losses and
keep its voltages.

{table(["schedules", "promises broken", "agreed set-points", "holding", "safe"], [counts])}

{chr(10).join(broken)}
"""
