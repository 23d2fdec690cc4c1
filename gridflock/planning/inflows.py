"""A periodic autoregressive model of inflows, fitted from history. PSR's manual, annex B.

The manual adds a log-normal noise whose shift moves with the past inflows, so that the sum stays
positive. That is not linear in the past, and cuts taken through it need not be valid. Here the
noise, log-normal with mean 1 and the same variance on average, multiplies the prediction, and the
prediction's coefficients are held non-negative. Inflows are then both positive and linear.
"""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from gridflock.errors import suggest
from gridflock.horizon import Vector
from gridflock.planning.study import Study
from gridflock.planning.tables import History
from gridflock.site.validation import key_error

_MISSING = {"", "na", "n/a", "nan", "null"}


@dataclass(frozen=True)
class Autoregression:
    """inflow = noise × (constant + Σ weight × earlier inflow). Axes: season, plant, lag."""

    mean: Vector
    constant: Vector
    weights: Vector
    log_deviation: Vector
    mixing: Vector
    """Times its transpose, the correlation between the plants' log noises (eq. B.24)."""

    def noise(self, season: int, count: int, rng: np.random.Generator) -> Vector:
        """Equally likely outcomes by plant, with a mean of exactly 1."""
        normal = rng.standard_normal((count, self.mean.shape[1])) @ self.mixing[season].T
        if count > 1:
            normal = (normal - normal.mean(axis=0)) / np.maximum(normal.std(axis=0), 1e-12)
        noise: Vector = np.exp(normal * self.log_deviation[season])
        noise /= noise.mean(axis=0)
        return noise


def fit(history: Vector, order: int) -> Autoregression:
    """Least squares for each season and plant (eq. B.1), on years × seasons × plants with gaps."""
    from scipy.optimize import nnls

    _, seasons, plants = history.shape
    flat = np.vstack([np.full((order, plants), np.nan), history.reshape(-1, plants)])
    constant, deviation = np.zeros((2, seasons, plants))
    weights, mixing = np.zeros((seasons, plants, order)), np.zeros((seasons, plants, plants))
    for season in range(seasons):
        now = np.arange(order + season, len(flat), seasons)
        scores = np.zeros((len(now), plants))
        for plant in range(plants):
            window = flat[now[:, None] - np.arange(order + 1), plant]
            known = ~np.isnan(window).any(axis=1)
            if known.sum() < order + 3:
                raise TooShort(plant, season, int(known.sum()))
            size = window[known].mean() or 1.0
            seen, past = window[known, 0] / size, window[known, 1:] / size
            design = np.column_stack([np.ones(len(seen)), past])
            fitted = nnls(design, seen)[0]
            constant[season, plant], weights[season, plant] = fitted[0] * size, fitted[1:]
            predicted = np.maximum(design @ fitted, 1e-9)
            variance = np.mean((seen - predicted) ** 2) / np.mean(predicted**2)
            deviation[season, plant] = np.sqrt(np.log1p(variance))  # eqs. B.15 and B.17
            logs = np.log(np.maximum(seen / predicted, 1e-2))
            scores[known, plant] = (logs - logs.mean()) / (logs.std() or 1.0) / len(logs) ** 0.5
        correlation = scores.T @ scores
        np.fill_diagonal(correlation, 1.0)
        values, vectors = np.linalg.eigh(correlation)
        mixing[season] = (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T
    return Autoregression(np.nanmean(history, axis=0), constant, weights, deviation, mixing)


class TooShort(ValueError):
    """A plant, a season, and the few years that it has on record."""


def fit_study(study: Study, path: Path) -> Autoregression | None:
    """The model of those plants that have a history, in the file's order."""
    sources = {name: plant.history for name, plant in study.hydro.items() if plant.history}
    if not sources:
        return None
    records: list[dict[int, list[float]]] = []
    for name, source in sources.items():
        try:
            records.append(_read(path.parent / source.file, source, study.seasons or 1))
        except (OSError, ValueError, csv.Error) as error:
            why = f"{error.strerror}; check the path" if isinstance(error, OSError) else error
            raise key_error(path, ("hydro", name, "history"), f"{source.file}: {why}") from None
    years = range(min(map(min, records)), max(map(max, records)) + 1)
    gap = [np.nan] * (study.seasons or 1)
    history = np.array([[record.get(year, gap) for year in years] for record in records])
    try:
        return fit(history.transpose(1, 2, 0), study.inflows.order)
    except TooShort as short:
        plant, season, count = short.args
        raise key_error(
            path,
            ("hydro", list(sources)[plant], "history"),
            f"season {season + 1} has {count} usable years, and needs {study.inflows.order + 3}; "
            "give a longer history, or lower inflows.order",
        ) from None


def _read(file: Path, source: History, seasons: int) -> dict[int, list[float]]:
    """The seasons of each year, from a row a year or, with `column`, a row a season."""
    lines = file.read_text(encoding="utf-8-sig", errors="replace").splitlines()
    separator = max(";\t,", key="".join(lines[:1]).count)
    rows = [(n, row) for n, row in enumerate(csv.reader(lines, delimiter=separator), 1) if row]
    if len(rows) < 2:
        raise ValueError("found no data; give a row of headings, then the inflows")
    headings = [heading.strip() for heading in rows.pop(0)[1]]

    def number(line: int, cell: str) -> float:
        if cell.strip().lower() in _MISSING:
            return np.nan
        if not re.fullmatch(r"\s*\+?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?\s*", cell):
            raise ValueError(f"line {line}: found {cell!r}; write an inflow of at least 0, or NA")
        return float(cell.replace(",", ".")) * source.scale

    if source.column is not None:
        if source.column not in headings:
            raise ValueError(f"no column {source.column!r}; {suggest(source.column, headings)}")
        at = headings.index(source.column)
        cells = dict.fromkeys(range(2, rows[-1][0] + 1), "")  # a blank line is a gap
        cells |= {line: "".join(row[at : at + 1]) for line, row in rows}
        flat = [number(*cell) for cell in cells.items()] + [np.nan] * (-len(cells) % seasons)
        return dict(enumerate(np.reshape(flat, (-1, seasons)).tolist()))
    record = {}
    for line, row in rows:
        if len(row) != seasons + 1 or not re.fullmatch(r"\s*\d{1,4}\s*", row[0]):
            raise ValueError(
                f"line {line}: found {len(row)} cells, the first {row[0]!r}; give a year and its "
                f"{seasons} seasons, or name a column that has a row for each season"
            )
        if int(row[0]) in record:
            raise ValueError(f"line {line}: year {row[0]} is there twice; remove one")
        record[int(row[0])] = [number(line, cell) for cell in row[1:]]
    return record
