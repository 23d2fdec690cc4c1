"""What the peers' scripts share.

A device is `lower ≤ p ≤ upper` at a cost of `linear p + quadratic p²` for each hour. One with
`drawn_lower` and `drawn_upper` also keeps the running sum of p between those.
"""

import json
import multiprocessing
import sys
import time
from pathlib import Path

import numpy as np


def task():
    settings = json.loads(Path(sys.argv[1]).read_text())
    devices = settings.pop("devices")
    return [{key: np.array(value) for key, value in each.items()} for each in devices], settings


def first_guess(device):
    """As ours: a load at its demand, and the rest as near to zero as they can be."""
    return device["lower"] if device["is_load"] else np.clip(0.0, device["lower"], device["upper"])


class Log:
    """One agent's powers after each iteration, on a clock that all processes share."""

    def __init__(self):
        self.began, self.times, self.powers = time.monotonic(), [], []

    def add(self, power):
        self.times.append(time.monotonic())
        self.powers.append(power)

    def close(self):
        status = dict(
            line.split(":") for line in Path("/proc/self/status").read_text().splitlines()
        )
        self.resident_mb = int(status["VmRSS"].split()[0]) / 1024
        return self


def in_processes(agent, arguments):
    """The logs of `agent(*each, together)`, where `together()` waits for all the others."""
    barrier, results = multiprocessing.Barrier(len(arguments)), multiprocessing.Queue()

    def work(index):
        try:
            results.put((index, agent(*arguments[index], barrier.wait)))
        except Exception as error:
            results.put((index, error))
            raise

    logs = [None] * len(arguments)
    for index in range(len(logs)):
        multiprocessing.Process(target=work, args=(index,), daemon=True).start()
    for _ in arguments:
        index, logs[index] = results.get()
        if isinstance(logs[index], Exception):
            raise logs[index]
    return logs


def answer(logs):
    ends = np.max([log.times for log in logs], axis=0) - max(log.began for log in logs)
    result = {
        "seconds": ends.tolist(),
        "power_kw": np.stack([log.powers for log in logs], axis=1).tolist(),
        "resident_mb": max(log.resident_mb for log in logs),
    }
    Path(sys.argv[2]).write_text(json.dumps(result))
