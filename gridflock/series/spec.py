"""How a site file names a series."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator, model_validator

from gridflock.series.numbers import SENTINELS
from gridflock.series.stamps import DateOrder
from gridflock.series.tariff import Tariff
from gridflock.series.units import parse_unit
from gridflock.series.weather import PvArray, Turbine
from gridflock.series.zones import parse_zone
from gridflock.settings import Duration, Flag, NonNegative, Number, Settings

ForecastMode = Literal["mqtt", "learn"]


class FileFormat(Settings):
    """What a file may leave in doubt. Each is worked out from the file unless it is given."""

    timezone: str | None = None
    date_order: DateOrder | None = None
    decimal: Literal[".", ","] | None = None
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    encoding: str | None = None
    sheet: str | None = None

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str | None) -> str | None:
        if name is not None:
            parse_zone(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            b"    ".decode(name or "utf-8", "ignore")
        except (LookupError, ValueError):
            raise ValueError(f'unknown encoding {name!r}; use a name such as "cp1250"') from None
        return name


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value,)


_Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class FileColumn(FileFormat):
    """A column of a file, and how to understand it."""

    file: str
    column: str | tuple[str, ...] = ()
    """Several are added up. It may be left out where the file has only one."""
    scale: Number = 1.0
    time: _Names = ()
    where: dict[str, Annotated[str, BeforeValidator(str)]] = Field(default_factory=dict)
    stamp: Literal["start", "end"] | None = None
    year: Annotated[int, Field(strict=True, ge=1900, lt=3000)] | None = None
    """Moves every row into this year, for a typical year made of months of many."""
    unit: str | None = None
    counter: Flag | None = None
    missing: Annotated[tuple[float | str, ...], BeforeValidator(_listed)] = SENTINELS
    fill: Number | None = None
    max_gap: Duration | None = None
    pv: PvArray | None = None
    turbine: Turbine | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,) if isinstance(self.column, str) else self.column

    @property
    def has_scale(self) -> bool:
        return "scale" in self.model_fields_set

    @field_validator("column", mode="before")
    @classmethod
    def _check_column(cls, column: object) -> object:
        names = column if isinstance(column, list | tuple) else [column]
        if not all(isinstance(name, str) and name.strip() for name in names):
            raise ValueError(f"found {column!r}; write a heading in quotes, or a list of them")
        if len(set(names)) < len(names):
            raise ValueError(f"found {column!r}; name each column once")
        return column

    @field_validator("unit")
    @classmethod
    def _check_unit(cls, unit: str | None) -> str | None:
        if unit is not None and parse_unit(unit) is None:
            known = "W, kW, MW, Wh, kWh, MWh, or a price such as EUR/MWh or ct/kWh"
            raise ValueError(f"unknown unit {unit!r}; use {known}")
        return unit

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if sum(map(bool, (self.pv, self.turbine, self.unit or self.counter))) > 1:
            raise ValueError("pv, turbine and unit each say what the column is; keep one of them")
        if self.counter and self.fill is not None:
            raise ValueError("a counter's energy is spread over its gaps; use max_gap, not fill")
        return self


def _forecast_form(value: object) -> str:
    return "<table>" if isinstance(value, dict | FileColumn) else "<word>"


_Forecast = Annotated[
    Annotated[FileColumn, Tag("<table>")] | Annotated[ForecastMode, Tag("<word>")],
    Discriminator(_forecast_form),
]


class FileSeries(FileColumn):
    """What really happens, from a file, and what plans are to expect instead."""

    forecast: _Forecast | None = None


class MeasuredSeries(Settings):
    """A series with no file, which the device's driver measures."""

    forecast: ForecastMode
    initial: Number = 0.0
    """The value before anything is known."""


def _form(value: object) -> str:
    if isinstance(value, dict):
        if {"tariff", "otherwise"} & value.keys():
            return "<tariff>"
        measured = {"forecast", "initial"} & value.keys() and not {"file", "column"} & value.keys()
        return "<measured>" if measured else "<table>"
    forms: dict[type, str] = {
        FileSeries: "<table>",
        MeasuredSeries: "<measured>",
        Tariff: "<tariff>",
    }
    return forms.get(type(value), "<number>")


_Table = Annotated[FileSeries, Tag("<table>")]
_Tariff = Annotated[Tariff, Tag("<tariff>")]
_Measured = Annotated[MeasuredSeries, Tag("<measured>")]
Series = Annotated[
    Annotated[Number, Tag("<number>")] | _Table | _Measured | _Tariff, Discriminator(_form)
]
NonNegativeSeries = Annotated[
    Annotated[NonNegative, Tag("<number>")] | _Table | _Measured | _Tariff, Discriminator(_form)
]
