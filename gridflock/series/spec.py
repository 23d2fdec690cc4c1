"""How a site file names a series."""

from typing import Annotated, Literal

from pydantic import Discriminator, Field, Tag, field_validator

from gridflock.series.stamps import DateOrder
from gridflock.series.zones import parse_zone
from gridflock.settings import NonNegative, Number, Settings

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


class FileColumn(FileFormat):
    """A column of a file, and how to understand it."""

    file: str
    column: str
    scale: Number = 1.0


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
        measured = {"forecast", "initial"} & value.keys() and not {"file", "column"} & value.keys()
        return "<measured>" if measured else "<table>"
    return {FileSeries: "<table>", MeasuredSeries: "<measured>"}.get(type(value), "<number>")


_Table = Annotated[FileSeries, Tag("<table>")]
_Measured = Annotated[MeasuredSeries, Tag("<measured>")]
Series = Annotated[Annotated[Number, Tag("<number>")] | _Table | _Measured, Discriminator(_form)]
NonNegativeSeries = Annotated[
    Annotated[NonNegative, Tag("<number>")] | _Table | _Measured, Discriminator(_form)
]
