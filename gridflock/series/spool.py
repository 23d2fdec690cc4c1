"""An array that only grows, and moves to a temporary file once it is large."""

import tempfile
import threading
import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]
"""A NumPy array with named fields."""

BLOCK_ROWS = 2048
"""How many rows are worked on at a time."""
_MOST_BYTES_IN_MEMORY = 2**18


class Spool:
    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._dtype, self._count, self._lock = dtype, 0, threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self._count

    def append(self, records: Records) -> None:
        with self._lock:
            self._file.seek(self._count * self._dtype.itemsize)
            self._file.write(records.tobytes())
            self._count += len(records)

    def read(self, start: int, stop: int) -> Records:
        with self._lock:
            self._file.seek(start * self._dtype.itemsize)
            data = self._file.read((min(stop, self._count) - start) * self._dtype.itemsize)
        return np.frombuffer(data, self._dtype)
