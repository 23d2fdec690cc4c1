"""Show how a file is understood as a series: zone, step, unit, range, gaps and a plot.

Each option is a key of a series in a site file. Values stay in the file's own unit unless --unit
or --counter asks for kW or a price per kWh.
"""

import json
import logging
import math
import sys
import tomllib
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Iterable, Iterator
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from gridflock.cli.arguments import add_json
from gridflock.series import Profile
from gridflock.series.findings import doubts, long_gap_message, oddities
from gridflock.series.reader import read_series
from gridflock.series.spec import FileColumn
from gridflock.series.summary import summarise
from gridflock.series.zones import parse_zone
from gridflock.site.validation import validate

EXAMPLE = """
gridflock series meter.csv --column Volume --timezone Europe/Brussels
gridflock series meter.csv --column Volume --where 'Register=Offtake*' --unit kWh --plot meter.png
"""

log = logging.getLogger(__name__)


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a CSV, text or xlsx file")
    add("--column", metavar="NAME", action="append", help="a heading, or #N; repeat it to add up")
    add("--timezone", metavar="ZONE", help="of times for which the file names none (default: UTC)")
    add("--time", metavar="NAME", action="append", help="the time column, or each of its parts")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="of dates like 01/02/2025")
    add("--stamp", choices=("start", "end"), help="which end of its interval a time marks")
    add("--year", type=int, help="move a typical year's rows into this one")
    add("--where", metavar="NAME=TEXT", action="append", type=_pair, help="keep only these rows")
    add("--unit", help="W, kW, MW, Wh, kWh, MWh, EUR/MWh, ct/kWh...: convert from it")
    add("--counter", action=BooleanOptionalAction, help="the column is a running total of energy")
    add("--scale", metavar="N", type=float, help="multiply by this, after any conversion")
    add("--missing", metavar="VALUE", action="append", type=_cell, help="stands for no sample")
    add("--fill", metavar="N", type=float, help="the value of missing samples and absent rows")
    add("--max-gap", metavar="D", help="the longest gap to bridge (default: 3h)")
    add("--pv", metavar="KEYS", type=_table, help="irradiance to kW, as 'kwp=5, temperature=\"T\"'")
    add("--turbine", metavar="KEYS", type=_table, help="wind speed to kW, as 'rated_kw=900'")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--separator", metavar="CHAR", help="what stands between cells")
    add("--encoding", help="such as cp1250")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--plot", metavar="PNG", type=Path, help="also draw the series into this file")
    add_json(parser)


def execute(args: Namespace) -> int:
    keys = {key: value for key in FileColumn.model_fields if (value := vars(args)[key]) is not None}
    spec = validate(FileColumn, keys | {"where": dict(args.where or [])}, Path(args.file))
    zone = parse_zone(spec.timezone) if spec.timezone else UTC
    reading = read_series(spec, Path(), zone)
    profile = reading.profile(spec.scale)
    long_gaps = [long_gap_message(spec.file, gap, zone) for gap in reading.long_gaps[:1]]
    for warning in (
        *long_gaps,
        *doubts(reading, spec, None, zone),
        *oddities(profile, spec.file, zone),
    ):
        log.warning("%s", warning)
    summary = summarise(reading, profile, reading.zone)
    if args.plot:
        from gridflock.cli.views.series import plot_series

        plot_series({reading.column: profile}, spec.file, reading.zone, args.plot)
    if args.json:
        _print_samples(profile)
    else:
        from gridflock.cli.views.series import show_series

        show_series(summary, profile)
    return 0


def _print_samples(profile: Profile) -> None:
    """A page at a time, since there may be millions."""

    def times(page: Profile) -> list[str]:
        moments = np.round(page.edges[:-1] * 1e6).astype("int64").astype("datetime64[us]")
        texts = np.datetime_as_string(moments).tolist()
        return [text.removesuffix("000").removesuffix(".000") + "+00:00" for text in texts]

    def joined(parts: Iterable[list[Any]]) -> Iterator[str]:
        return (", " * bool(n) + json.dumps(part)[1:-1] for n, part in enumerate(parts))

    sys.stdout.write('{"time": [')
    sys.stdout.writelines(joined(map(times, profile.pages())))
    sys.stdout.write('], "value": [')
    sys.stdout.writelines(joined((page.values + 0.0).tolist() for page in profile.pages()))
    sys.stdout.write("]}\n")


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"{text!r} has no =; write it like Register=Offtake")
    return name.strip(), value.strip()


def _cell(text: str) -> float | str:
    try:
        return float(text) if math.isfinite(float(text)) else text
    except ValueError:
        return text


def _table(text: str) -> Any:
    try:
        return tomllib.loads(f"keys = {{ {text.strip().strip('{}')} }}")["keys"]
    except ValueError:
        raise ArgumentTypeError(f"write {text!r} as in a site file, like 'kwp = 5'") from None
