"""Where a sweep's results go: arrays in memory, or the same arrays inside a file."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from poolwise.report.netcdf import reserve, set_attributes, variable_name
from poolwise.report.writing import atomically


class Variable(NamedTuple):
    """One variable of the dataset, without its values."""

    dims: tuple[str, ...]
    dtype: Any
    run_shape: tuple[int, ...] = ()
    """The shape of one run's value."""
    attrs: dict[str, Any] | None = None


class Layout(NamedTuple):
    """A dataset without its values."""

    sizes: dict[str, int]
    variables: dict[str, Variable]
    labels: list[str]
    """The variables that are a sample's coordinates."""
    axes: dict[str, Any]
    attrs: dict[str, Any]

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in self.variables[name].dims)


class Arrays(Protocol):
    """A place counts the runs in order: through the points, and then through the strategies."""

    def read(self, name: str, start: int, stop: int) -> NDArray: ...

    def write(self, name: str, start: int, values: NDArray) -> None: ...


class InMemory:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._arrays = {
            name: np.empty(layout.shape(name), variable.dtype).reshape(-1, *variable.run_shape)
            for name, variable in layout.variables.items()
        }

    def read(self, name: str, start: int, stop: int) -> NDArray:
        return self._arrays[name][start:stop]

    def write(self, name: str, start: int, values: NDArray) -> None:
        self._arrays[name][start : start + len(values)] = values

    def dataset(self) -> xr.Dataset:
        layout = self._layout
        variables = {
            variable_name(name): (
                variable.dims,
                self._arrays[name].reshape(layout.shape(name)),
                variable.attrs,
            )
            for name, variable in layout.variables.items()
        }
        labels = list(map(variable_name, layout.labels))
        return xr.Dataset(variables, layout.axes, layout.attrs).set_coords(labels)


class _InFile:
    def __init__(self, layout: Layout, file: Any, offsets: dict[str, int]) -> None:
        self._variables, self._file, self._offsets = layout.variables, file, offsets

    def _go_to(self, name: str, run: int) -> Variable:
        variable = self._variables[name]
        size = np.dtype(variable.dtype).itemsize * math.prod(variable.run_shape)
        self._file.seek(self._offsets[variable_name(name)] + int(run) * size)
        return variable

    def read(self, name: str, start: int, stop: int) -> NDArray:
        variable = self._go_to(name, start)
        self._file.readinto(values := np.empty((stop - start, *variable.run_shape), variable.dtype))
        return values

    def write(self, name: str, start: int, values: NDArray) -> None:
        self._file.write(np.ascontiguousarray(values, self._go_to(name, start).dtype))


@contextlib.contextmanager
def in_file(layout: Layout, path: Path) -> Iterator[Arrays]:
    """The file appears once it is whole, with the attributes that the layout has by then."""
    labels = " ".join(map(variable_name, layout.labels))
    variables = {}
    for name, variable in layout.variables.items():
        attributes = dict(variable.attrs or {})
        if labels and name not in layout.labels:
            attributes["coordinates"] = labels
        variables[variable_name(name)] = variable.dims, variable.dtype, attributes
    with atomically(path) as scratch:
        offsets = reserve(scratch, xr.Dataset(coords=layout.axes), layout.sizes, variables)
        with open(scratch, "rb+") as file:
            yield _InFile(layout, file, offsets)
        set_attributes(scratch, "sweep", layout.attrs)
