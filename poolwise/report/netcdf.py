"""Labelled arrays on disk, as NetCDF-4 with a format version."""

import io
import math
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TypeVar

import h5py
import xarray as xr

from poolwise.errors import InputError, naming
from poolwise.report.writing import FORMAT_VERSION, atomically, check_version
from poolwise.tables.text import read_bytes
from testing_terms.ranges import checked

Loaded = TypeVar("Loaded")


def variable_name(name: str) -> str:
    """A slash would make a group in the file."""
    return name.replace("/", "_")


def write_dataset(dataset: xr.Dataset | xr.DataTree, kind: str | None, path: Path) -> None:
    """Without a `kind`, the file is for another program and gets no stamp."""
    if kind and isinstance(dataset, xr.Dataset):
        dataset = dataset.assign_attrs(poolwise_kind=kind, format_version=FORMAT_VERSION)
    # Built in memory, since HDF5 does not recover from a disk that fills while it writes.
    data = dataset.to_netcdf(engine="h5netcdf")
    with atomically(path) as scratch:
        scratch.write_bytes(data)


def _check_header(file: h5py.File, kind: str, most: int) -> None:
    """A tiny file can declare arrays of any size, and xarray fills some as soon as it opens it."""
    arrays = [array for array in file.values() if isinstance(array, h5py.Dataset)]
    if (size := sum(array.nbytes for array in arrays if not _is_label(array))) > most:
        raise InputError(
            f"declares {size / 1e9:,.1f} GB of arrays, and the limit for a {kind} is "
            f"{most / 1e9:g} GB. Give the {kind}.nc that --out wrote."
        )
    if sum(array.nbytes for array in arrays if _is_label(array)) > most:
        raise ValueError("too many labels")
    for array in arrays:
        is_bare_dimension = b"not a netCDF variable" in bytes(array.attrs.get("NAME", b""))
        if array.size and not is_bare_dimension and not _is_written(array):
            raise ValueError("an array was never written")


def _is_label(array: h5py.Dataset) -> bool:
    """Axes and statuses, which a sweep's limit does not count."""
    return bool(array.is_scale or array.dtype.itemsize == 1)


def _is_written(array: h5py.Dataset) -> bool:
    if array.chunks is None:
        return bool(array.id.get_storage_size())
    return bool(array.id.get_num_chunks() * math.prod(array.chunks) >= array.size)


def read_dataset(
    path: str | PathLike[str], kind: str, most: int, build: Callable[[xr.Dataset], Loaded]
) -> Loaded:
    """Build a result from `KIND.nc`, or from its folder. `most` is the limit in bytes."""
    path = Path(path) / f"{kind}.nc" if Path(path).is_dir() else path
    data = io.BytesIO(read_bytes(path, 2 * most))
    with naming(path):
        try:
            with h5py.File(data) as file:
                _check_header(file, kind, most)
            dataset = xr.load_dataset(data, engine="h5netcdf", decode_timedelta=False)
            if dataset.attrs.pop("poolwise_kind") != kind:
                raise ValueError("another kind")
            checked("format_version", int(dataset.attrs.pop("format_version", 0)), check_version)
            return build(dataset)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, AttributeError, TypeError):
            problem = f"not a whole Poolwise {kind}. Give the {kind}.nc that --out wrote."
            raise InputError(problem) from None
