"""Fit wind scenarios to past forecasts, sample them, and draw a fan chart.

The history is a site's wind device, or columns of a file. The model is fitted on its first half,
unless --until says otherwise, and judged on the rest. Scenarios are then drawn for one forecast.
"""

from argparse import ArgumentParser, Namespace
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Any

import numpy as np

from gridflock.cli.arguments import add_json, duration
from gridflock.cli.choosing import device_of_kind, number
from gridflock.cli.output import console, print_json
from gridflock.errors import InputError
from gridflock.horizon import Horizon, Vector
from gridflock.scenarios.history import History, means
from gridflock.scenarios.model import WindModel
from gridflock.series import Profile, read_profile
from gridflock.series.spec import FileColumn
from gridflock.series.spreadsheet import write_rows
from gridflock.series.times import format_time, parse_time
from gridflock.series.zones import parse_zone
from gridflock.site import load_site
from gridflock.site.validation import validate
from gridflock.site.wind import wind_profiles

EXAMPLE = """
gridflock scenarios site.toml --until end --save wind.json
gridflock scenarios farm.csv --actual power --forecast expected --capacity 900 --plot fan.png
gridflock scenarios farm.csv --actual power --speed U100 V100 --capacity 1 --keep 10 --out ten.csv
"""
BANDS = np.arange(1, 10) / 10
_FILE_OPTIONS = "actual", "forecast", "speed", "forecast_file", "capacity", "timezone", "stamp"


def configure(parser: ArgumentParser) -> None:
    about = "a site file (.toml), or a CSV or xlsx file"
    parser.add_argument("source", metavar="FILE", type=Path, help=about)
    parser.add_argument("--wind", metavar="NAME", help="a site's wind device, if it has several")
    add = parser.add_argument_group("a history in a file").add_argument
    add("--actual", metavar="COLUMN", help="the measured output")
    add("--forecast", metavar="COLUMN", help="the forecast output, in the same unit")
    add("--speed", metavar="COLUMN", nargs="+", help="or the forecast m/s, or its two components")
    add("--forecast-file", metavar="FILE", help="if the forecast has a file of its own")
    add("--capacity", metavar="N", type=number(float, 1e-9), help="the farm's, in the same unit")
    add("--timezone", metavar="ZONE", help="of times that name none (default: UTC)")
    add("--stamp", choices=("start", "end"), help="which end of its interval a time marks")

    add = parser.add_argument_group("fitting").add_argument
    add("--until", metavar="T", help="fit up to this time, or to the 'end' (default: half way)")
    add("--issued", metavar="T", help="when any one forecast starts (default: at midnight)")
    add("--step", metavar="D", type=duration, default="1h", help="between lead times (default: 1h)")
    about = "how many steps until the next forecast (default: a day's)"
    add("--leads", metavar="N", type=number(int, 2, 672), help=about)
    add("--save", metavar="JSON", type=Path, help="write the model, for a wind device to name")
    add("--model", metavar="JSON", type=Path, help="fit nothing, and use this model")

    add = parser.add_argument_group("sampling").add_argument
    add("--at", metavar="T", help="when the scenarios start (default: the first day not fitted)")
    about = "how many to draw (default: 10000)"
    add("--count", metavar="N", type=number(int, 2, 100_000), default=10_000, help=about)
    add("--seed", metavar="N", type=number(int, 0), default=0, help="which ones (default: 0)")
    about = "reduce them to so many, each with a probability"
    add("--keep", metavar="N", type=number(int, 1, 500), help=about)
    add("--out", metavar="CSV", type=Path, help="write the scenarios, one to a column")
    add("--plot", metavar="PNG", type=Path, help="draw the fan chart into this file")
    add_json(parser)


def execute(args: Namespace) -> int:
    from gridflock.scenarios.fit import correlation_errors, coverage
    from gridflock.scenarios.reduction import select_forward

    if (args.keep or 0) > args.count:
        raise InputError(f"cannot keep {args.keep} of {args.count} scenarios; raise --count")
    forecast_profile, actual_profile, capacity, zone = _read(args)
    try:
        model, history = _fit(args, forecast_profile, actual_profile, capacity, zone)
        horizon = _horizon(args, model, history, zone)
        forecast = np.clip(means(forecast_profile, horizon.edges) / capacity, 0.0, 1.0)
        if np.isnan(forecast).any():
            when = format_time(horizon.edges[np.isnan(forecast).argmax()], zone)
            raise InputError(f"found no forecast for {when}; choose another time with --at")
    except InputError as error:
        raise InputError(f"{args.source}: {error}") from None
    later = history.between(model.fitted_until, np.inf)
    paths = model.draw(horizon, forecast, args.count, args.seed)
    errors, levels = correlation_errors(model, horizon, paths), np.arange(1, 20) / 20
    kept, chances = np.arange(args.count), np.full(args.count, 1 / args.count)
    if args.keep:
        kept, chances = select_forward(paths, args.keep)
    energy = capacity * (paths - model.expected(horizon, forecast)) @ horizon.step_hours
    result: dict[str, Any] = {
        "fitted_from": format_time(model.fitted_from, zone),
        "fitted_until": format_time(model.fitted_until, zone),
        "judged_steps": int(later.known.sum()),
        "coverage": _by_percent(BANDS, coverage(model, later, BANDS)) if later.known.any() else {},
        "correlation_error": {"mean": errors.mean(), "max": errors.max()},
        "count": args.count,
        "time": [format_time(time, zone) for time in horizon.edges[:-1]],
        "forecast": capacity * forecast,
        "expected": capacity * model.expected(horizon, forecast),
        "actual": means(actual_profile, horizon.edges),
        "quantiles": _by_percent(levels, capacity * model.quantiles(horizon, forecast, levels)),
        "energy_error": _by_percent(levels, np.quantile(energy, levels)),
        "scenarios": capacity * paths[kept],
        "probabilities": chances,
    }
    _write(args, model, result)
    if args.plot:
        from gridflock.cli.views.scenarios import plot_fan

        plot_fan(result, horizon, zone, args.source.name, args.plot)
    if args.json:
        print_json(result)
    else:
        from gridflock.cli.views.scenarios import show_scenarios

        show_scenarios(console(), result)
    return 0


def _read(args: Namespace) -> tuple[Profile, Profile, float, tzinfo]:
    """The forecast, the output, the capacity and the zone."""
    if args.source.suffix == ".toml":
        if given := [key for key in _FILE_OPTIONS if vars(args)[key] is not None]:
            option = "--" + given[0].replace("_", "-")
            raise InputError(f"{args.source}: a site file says that itself; leave out {option}")
        site = load_site(args.source, whole=False)
        name = device_of_kind(site, "wind", args.wind, "--wind")
        return *wind_profiles(site, name), site.devices[name].rating_kw or 0.0, site.zone
    if not (args.actual and args.capacity and bool(args.forecast) != bool(args.speed)):
        raise InputError(
            f"{args.source}: say what the file holds, with --actual COLUMN, --capacity N, and "
            "either --forecast COLUMN or --speed COLUMN"
        )
    zone = parse_zone(args.timezone) if args.timezone else UTC

    def read(file: str | Path, **keys: object) -> Profile:
        keys |= {"file": str(file), "stamp": args.stamp}
        return read_profile(validate(FileColumn, keys, Path(file)), Path(), zone)

    turbine = {"rated_kw": args.capacity} if args.speed else None
    forecast_file, column = args.forecast_file or args.source, args.speed or args.forecast
    actual = read(args.source, column=args.actual)
    return read(forecast_file, column=column, turbine=turbine), actual, args.capacity, zone


def _fit(
    args: Namespace, forecast: Profile, actual: Profile, capacity: float, zone: tzinfo
) -> tuple[WindModel, History]:
    from gridflock.scenarios.fit import fit

    if args.model:
        if args.until or args.issued or args.leads:
            raise InputError("--model fits nothing; leave out --until, --issued and --leads")
        model = WindModel.load(args.model)
        cycle = model.fitted_from, model.step_seconds, len(model.by_lead)
        return model, History.of(forecast, actual, capacity, *cycle)
    leads = args.leads or round(86400 / args.step)
    if not (args.step >= 60 and 2 <= leads <= 672):
        raise InputError(
            "a forecast needs 2 to 672 lead times, a minute or more apart; change --step or --leads"
        )
    midnight = datetime.fromtimestamp(forecast.start, zone).date().isoformat()
    issued = parse_time(args.issued or midnight, zone)
    history = History.of(forecast, actual, capacity, issued, args.step, leads)
    until = history.end if args.until == "end" else history.middle
    if args.until not in (None, "end"):
        until = parse_time(args.until, zone)
    return fit(history.between(-np.inf, until)), history


def _horizon(args: Namespace, model: WindModel, history: History, zone: tzinfo) -> Horizon:
    """By default, of the first whole forecast after the fit or, with none, of the last."""
    if args.at:
        return Horizon.of(parse_time(args.at, zone), [(model.step_seconds, len(model.by_lead))])
    cycles = np.flatnonzero(np.isfinite(history.forecast).all(axis=1))
    later = cycles[history.start + cycles * history.cycle_seconds >= model.fitted_until]
    return history.horizon(int(later[0] if len(later) else cycles.max(initial=0)))


def _write(args: Namespace, model: WindModel, result: dict[str, Any]) -> None:
    inputs = {Path(it).resolve() for it in (args.source, args.forecast_file) if it}
    for path in (args.save, args.out, args.plot):
        if path and path.resolve() in inputs:
            raise InputError(f"{path}: this is the history; write to another file")
    if args.save:
        model.save(args.save)
    if args.out:
        names = [f"s{n} (p={p:.6g})" for n, p in enumerate(result["probabilities"], 1)]
        rows = zip(result["time"], result["scenarios"].T.tolist(), strict=True)
        with args.out.open("w", newline="", encoding="utf-8") as file:
            write_rows(file, [["time", *names], *([time, *values] for time, values in rows)])


def _by_percent(shares: Vector, values: Vector) -> dict[str, Any]:
    return {f"{100 * share:.0f}": value for share, value in zip(shares, values, strict=True)}
