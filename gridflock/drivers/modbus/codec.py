"""Numbers to and from 16-bit registers."""

import struct
from collections.abc import Sequence
from typing import Literal

from gridflock.drivers.base import DriverError

DataType = Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
WordOrder = Literal["big", "little"]

_FORMATS = {
    "int16": ">h",
    "uint16": ">H",
    "int32": ">i",
    "uint32": ">I",
    "int64": ">q",
    "uint64": ">Q",
    "float32": ">f",
    "float64": ">d",
}


def width(data_type: str) -> int:
    return struct.calcsize(_FORMATS[data_type]) // 2


def decode(words: Sequence[int], data_type: str, order: WordOrder = "big") -> float:
    ordered = words if order == "big" else words[::-1]
    value: float = struct.unpack(_FORMATS[data_type], struct.pack(f">{len(words)}H", *ordered))[0]
    return value


def encode(value: float, data_type: str, order: WordOrder = "big") -> list[int]:
    """A value that does not fit is an error: wrapped around, a discharge would be a charge."""
    try:
        data = struct.pack(_FORMATS[data_type], value if "float" in data_type else round(value))
    except (struct.error, OverflowError, ValueError):
        raise DriverError(
            f"{value:g} does not fit a register of type {data_type}; check its type, unit and sign"
        ) from None
    words = list(struct.unpack(f">{width(data_type)}H", data))
    return words if order == "big" else words[::-1]
