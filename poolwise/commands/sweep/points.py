"""The points of a sweep: a grid, a Sobol sample or a table of draws."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from poolwise.errors import InputError
from poolwise.scenario.schema import as_table
from poolwise.tables.reading_options import TableOptions
from testing_terms.ranges import Range
from .request import RUNS

_SAMPLE = 1024
_ANY = Range(-1e300, 1e300, "Give a finite number.")


class _Span(NamedTuple):
    """An axis that is described, but not yet allocated."""

    low: float
    high: float
    points: int | None
    logarithmic: bool

    def at(self, share: NDArray) -> NDArray:
        """The values at these shares of the way from `low` to `high`."""
        if self.logarithmic:
            values = self.low * (self.high / self.low) ** share
        else:
            values = self.low + (self.high - self.low) * share
        # So that a label reads 1.8 and not 1.7999999999999998, and a whole size stays whole.
        scale = 10.0 ** (12 - np.ceil(np.log10(np.maximum(np.abs(values), 1e-10))))
        return np.round(values * scale) / scale


def _number(key: str, text: str, bounds: Range = _ANY) -> Any:
    try:
        value = float(text)
    except ValueError:
        raise InputError(
            f"{key}: {text!r} is not a number. Write LOW:HIGH:COUNT, LOW:HIGH:COUNT:log or A,B,C."
        ) from None
    return bounds.check(key, value)


def _axis(key: str, description: Any) -> _Span | NDArray:
    if isinstance(description, str) and ":" in description:
        logarithmic = description.endswith(":log")
        low, high, *points = description.removesuffix(":log").split(":", 2)
        count = _number(f"{key}'s count", points[0], RUNS) if points else None
        span = _Span(_number(key, low), _number(key, high), count, logarithmic)
        if logarithmic and min(span.low, span.high) <= 0:
            raise InputError(f"{key} = {description}: a log scale needs ends above 0. Raise them.")
        return span
    if isinstance(description, str):
        return np.array([_number(key, part) for part in description.split(",")])
    try:
        values = np.atleast_1d(np.asarray(description, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values):
        raise InputError(
            f"{key} = {description!r:.60}: must be a list of numbers, or 'LOW:HIGH:COUNT'."
        )
    return values


@dataclass(frozen=True)
class Points:
    """The values of the varied keys in each run."""

    values: dict[str, NDArray]
    """A grid's axes, or a table's columns."""
    is_grid: bool

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(len(values) for values in self.values.values())
        return lengths if self.is_grid else lengths[:1]

    def __len__(self) -> int:
        return math.prod(self.shape)

    def rows(self, start: int, stop: int) -> NDArray:
        """The points from `start` to `stop`, of shape (points, keys)."""
        if not self.is_grid:
            return np.stack([column[start:stop] for column in self.values.values()], axis=1)
        places = np.unravel_index(np.arange(start, stop), self.shape)
        axes = self.values.values()
        return np.stack([axis[at] for axis, at in zip(axes, places, strict=True)], axis=1)


@dataclass(frozen=True)
class _Sobol(Points):
    """Made as they are needed. `values` has only the two ends, and a sample between them."""

    spans: list[_Span]
    count: int
    sampler: Any

    @staticmethod
    def of(spans: dict[str, _Span], count: int, seed: int) -> "_Sobol":
        from scipy.stats import qmc

        points = _Sobol({}, False, list(spans.values()), count, qmc.Sobol(len(spans), rng=seed))
        sample = points.rows(0, min(count, _SAMPLE)).T
        for (key, span), values in zip(spans.items(), sample, strict=True):
            points.values[key] = np.append(values, span.at(np.array([0.0, 1.0])))
        return points

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.count,)

    def rows(self, start: int, stop: int) -> NDArray:
        if start < self.sampler.num_generated:
            self.sampler.reset()
        if skipped := start - self.sampler.num_generated:
            self.sampler.fast_forward(int(skipped))
        with warnings.catch_warnings(action="ignore"):  # that it is not a power of two
            shares = self.sampler.random(stop - start).T
        return np.stack(list(map(_Span.at, self.spans, shares)), axis=1)


class Design:
    """The points that were asked for. Its size is known before anything is allocated."""

    def __init__(self, vary: Mapping[str, Any] | None, sobol: int | None, draws: Any) -> None:
        if (draws is None) == (not vary) or (draws is not None and sobol is not None):
            raise InputError(
                "Give either keys to vary, such as --vary disease.r0=1.2:3:50, or --draws TABLE."
            )
        self.sobol = sobol
        self.is_grid = sobol is None and draws is None
        self.axes = {key: _axis(key, description) for key, description in (vary or draws).items()}
        lengths = [
            axis.points if isinstance(axis, _Span) else len(axis) for axis in self.axes.values()
        ]
        for (key, axis), length in zip(self.axes.items(), lengths, strict=True):
            if self.sobol and length != (None if isinstance(axis, _Span) else 2):
                raise InputError(f"{key}: a Sobol sample needs only the ends. Write LOW:HIGH.")
            if not self.sobol and length is None:
                raise InputError(f"{key} has no count. Write LOW:HIGH:COUNT, or add --sobol N.")
        if draws is not None and len(set(lengths)) != 1:
            raise InputError("The draws need columns of one length, each named after a key.")
        self.size: int = self.sobol or math.prod(lengths if self.is_grid else lengths[:1])  # type: ignore[arg-type]

    def points(self, seed: int) -> Points:
        if self.sobol:
            spans = [
                axis if isinstance(axis, _Span) else _Span(axis[0], axis[1], None, False)
                for axis in self.axes.values()
            ]
            return _Sobol.of(dict(zip(self.axes, spans, strict=True)), self.sobol, seed)
        values = {
            key: axis.at(np.linspace(0, 1, axis.points or 0)) if isinstance(axis, _Span) else axis
            for key, axis in self.axes.items()
        }
        for key, axis in values.items():
            if self.is_grid and len(np.unique(axis)) < len(axis):
                raise InputError(f"{key} has the same value twice. List each once.")
        return Points(values, self.is_grid)


def read_draws(table: Any, keys: list[str], options: TableOptions) -> dict[str, NDArray]:
    """A table whose columns are named after keys. An empty cell makes its run invalid."""
    from poolwise.tables.reader import TableReader

    if isinstance(table, Mapping):
        return dict(as_table("draws", table, '{"disease.r0": [1.5, 2]}'))
    sheet = TableReader(table, keys)(options)
    named = [column.title for column in sheet.columns if column.title not in ("", "draw")]
    if not named:
        raise InputError(f"{sheet.source}: no column is named after a key. Add a header.")
    spelt = {key.casefold(): key for key in keys}
    return {
        spelt.get(title.casefold(), title): sheet.numbers(sheet.column(title), _ANY)
        for title in named
    }
