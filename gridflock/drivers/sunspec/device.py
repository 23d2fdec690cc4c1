"""A SunSpec register map: finding its models, and reading and writing their points."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import isfinite

from gridflock.drivers.base import DriverError
from gridflock.drivers.modbus import codec
from gridflock.drivers.modbus.link import Link, Refused
from gridflock.drivers.sunspec.models import MODELS, Point

BASES = (40000, 0, 50000)
MARKER = [0x5375, 0x6E53]  # "SunS"
END = 0xFFFF
_MOST_MODELS = 200
_STORED_AS = {"enum16": "uint16", "bitfield16": "uint16"}
_NOT_IMPLEMENTED = {"int16": -0x8000, "uint16": 0xFFFF, "int32": -0x80000000, "uint32": 0xFFFFFFFF}


@dataclass(frozen=True)
class Block:
    """One model's registers, as one request found them: a value and its scale factor agree."""

    model: int
    address: int
    words: list[int]

    def get(self, name: str) -> float | None:
        """None if the device does not implement the point, or its scale factor."""
        point = MODELS[self.model].get(name)
        if point is None or (scale := self._scale(point)) is None:
            return None
        raw = self._raw(point.offset, _stored(point))
        return None if raw is None else raw * scale

    def encode(self, name: str, value: float) -> list[int]:
        point = MODELS[self.model][name]
        if (scale := self._scale(point)) is None:
            raise DriverError(f"model {self.model} has no scale factor for {name}")
        words = codec.encode(value / scale, _stored(point))
        if codec.decode(words, _stored(point)) == _NOT_IMPLEMENTED.get(_stored(point)):
            raise DriverError(f"{value:g} does not fit {name} of model {self.model}")
        return words

    def can_set(self, name: str) -> bool:
        """Some devices show a set-point as not implemented until it is first written."""
        point = MODELS[self.model][name]
        scaled = point.scale_offset is not None
        return (self._scale(point) if scaled else self.get(name)) is not None

    def _scale(self, point: Point) -> float | None:
        if point.scale_offset is None:
            return 1.0
        exponent = self._raw(point.scale_offset, "int16")
        return None if exponent is None or abs(exponent) > 10 else 10.0**exponent

    def _raw(self, offset: int, data_type: str) -> float | None:
        words = self.words[offset : offset + codec.width(data_type)]
        if len(words) < codec.width(data_type):
            return None  # an older, shorter version of the model
        raw = codec.decode(words, data_type)
        return raw if isfinite(raw) and raw != _NOT_IMPLEMENTED.get(data_type) else None


class RegisterMap:
    """Use it within a turn of its link."""

    def __init__(self, link: Link, base: int | None) -> None:
        self._link, self._bases = link, BASES if base is None else (base,)
        self.models: list[tuple[int, int, int]] = []  # the ID, address and length of each

    async def discover(self) -> None:
        """Walk the chain of models, unless that has been done."""
        if self.models:
            return
        address, found = await self._find_marker() + 2, []
        for _ in range(_MOST_MODELS):
            if address > 0xFFFE:
                break
            try:
                model, length = await self._link.read(address, 2)
            except Refused as refusal:
                if refusal.code != 2:
                    raise
                break  # some devices end the map without the end model
            if model in (0, END):
                break
            found.append((model, address, length))
            address += 2 + length
        self.models = found

    def forget(self) -> None:
        """A device that has restarted may have another map, as after an update."""
        self.models = []

    async def first(self, wanted: Iterable[int], instance: int = 1) -> Block | None:
        """The first of these models that the device has, freshly read."""
        places = [place for model in wanted for place in self.models if place[0] == model]
        if len(places) < instance:
            return None
        model, address, length = places[instance - 1]
        needed = max(
            max(point.offset + codec.width(_stored(point)), (point.scale_offset or 0) + 1)
            for point in MODELS[model].values()
        )
        words = await self._link.read(address, min(needed, length + 2))
        if words[:2] != [model, length]:
            self.forget()
            raise DriverError(f"{self._link.name}: model {model} is no longer at {address}")
        return Block(model, address, words)

    def holds(self, block: Block, values: Sequence[tuple[str, float]]) -> bool:
        offset, words = _span(block, values)
        return block.words[offset : offset + len(words)] == words

    async def put(self, block: Block, values: Sequence[tuple[str, float]]) -> None:
        """Write adjacent points in one request."""
        offset, words = _span(block, values)
        await self._link.write(block.address + offset, words)

    async def verify(self, block: Block, values: Sequence[tuple[str, float]]) -> None:
        offset, words = _span(block, values)
        try:
            await self._link.verify(block.address + offset, words)
        except DriverError as error:
            raise DriverError(f"{values[0][0]} of model {block.model}: {error}") from None

    async def _find_marker(self) -> int:
        for base in self._bases:
            try:
                if await self._link.read(base, 2) == MARKER:
                    return base
            except Refused as refusal:
                if refusal.code > 4:  # from a gateway, or a busy device
                    raise
        places = ", ".join(map(str, self._bases))
        raise DriverError(
            f"{self._link.name}: found no SunSpec marker at {places}; "
            "turn SunSpec on in the device, and check unit_id"
        )


def _stored(point: Point) -> str:
    return _STORED_AS.get(point.type, point.type)


def _span(block: Block, values: Sequence[tuple[str, float]]) -> tuple[int, list[int]]:
    words = [word for name, value in values for word in block.encode(name, value)]
    return MODELS[block.model][values[0][0]].offset, words
