"""How a site file names a series."""

from typing import Annotated

from pydantic import Discriminator, Tag

from gridflock.settings import NonNegative, Number, Settings


class FileSeries(Settings):
    """A column of a file whose first column is the time."""

    file: str
    column: str
    scale: Number = 1.0


def _form(value: object) -> str:
    return "<table>" if isinstance(value, dict | FileSeries) else "<number>"


_Table = Annotated[FileSeries, Tag("<table>")]
Series = Annotated[Annotated[Number, Tag("<number>")] | _Table, Discriminator(_form)]
NonNegativeSeries = Annotated[
    Annotated[NonNegative, Tag("<number>")] | _Table, Discriminator(_form)
]
