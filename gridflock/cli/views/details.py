"""What goes on inside a device, step by step, such as the flows and volumes along a river."""

from collections.abc import Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from gridflock.horizon import Horizon
from gridflock.site import Site


def show_details(
    console: Console,
    site: Site,
    horizon: Horizon,
    title: str,
    columns: Mapping[str, Sequence[float]],
) -> None:
    """As many tables as the width takes. A column `PART.quantity` is headed by both."""
    pages: list[dict[str, list[str]]] = []
    room = 0
    for key, values in columns.items():
        large = max(map(abs, values)) >= 1000
        cells = [f"{v:,.0f}" if large else f"{round(v, 7) + 0.0:.4g}" for v in values]
        width = max(map(len, [*cells, *key.split(".")])) + 3
        if width > room:
            pages.append({})
            room = console.width - 14
        pages[-1][key.replace(".", "\n")], room = cells, room - width
    for page in pages:
        table = Table("from", box=box.SIMPLE_HEAD, title=title, pad_edge=False)
        for heading in page:
            table.add_column(heading, justify="right")
        for start, *cells in zip(horizon.edges[:-1].tolist(), *page.values(), strict=True):
            table.add_row(site.format_time(start)[5:16], *cells)
        console.print(table)
