"""Labelled arrays on disk, as NetCDF-4 with a format version."""

import io
import math
import os
import shutil
from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import h5netcdf
import h5py
import xarray as xr

from poolwise.errors import InputError, naming
from poolwise.report.writing import FORMAT_VERSION, atomically, check_version
from poolwise.tables.text import read_bytes
from testing_terms.ranges import checked

Loaded = TypeVar("Loaded")

LAZY_BYTES = 20_000_000
"""The size above which a file that is read lazily stays on disk."""
_ON_DISK = "poolwise_file"
"""Marks a dataset that was not loaded, and so is saved by copying its file."""


def variable_name(name: str) -> str:
    """A name that the file can hold. A slash in it would make a group."""
    return name.replace("/", "_")


def _stamp(kind: str) -> dict[str, Any]:
    return {"poolwise_kind": kind, "format_version": FORMAT_VERSION}


def reserve(
    path: Path, axes: xr.Dataset, sizes: dict[str, int], variables: dict[str, Any]
) -> dict[str, int]:
    """Start a file with room for variables that are to be filled in later.

    They are filled by plain writes, which unlike HDF5's can fail cleanly on a full disk.

    Args:
        path: The file to make.
        axes: The coordinates, which are written at once.
        sizes: The length of each dimension.
        variables: Each variable's dimensions, dtype and attributes, by its name.

    Returns:
        The offset in bytes at which each variable's values begin.
    """
    path.write_bytes(axes.to_netcdf(engine="h5netcdf"))
    with h5netcdf.File(path, "a") as file:
        file.dimensions.update({dim: size for dim, size in sizes.items() if dim not in axes.dims})
        for name, (dims, dtype, attributes) in variables.items():
            variable = file.create_variable(name, dims, dtype)
            variable.attrs.update(attributes)
            variable[(-1,) * len(dims)] = 0  # HDF5 allots the room at the first write
    with h5py.File(path) as file:
        return {name: file[name].id.get_offset() for name in variables}


def set_attributes(path: Path, kind: str, attributes: dict[str, Any]) -> None:
    """Add attributes to a file, and stamp it as a `kind` of result, such as "sweep"."""
    with h5netcdf.File(path, "a") as file:
        file.attrs.update(attributes | _stamp(kind))


def _file_identity(path: Path) -> tuple[int, int]:
    """The inode and the time of change, which tell whether a file has been replaced."""
    return path.stat().st_ino, path.stat().st_mtime_ns


def write_dataset(dataset: xr.Dataset | xr.DataTree, kind: str | None, path: Path) -> None:
    """Write a dataset, stamped as a `kind` of result, such as "fit".

    Without a `kind`, the file is for another program and gets no stamp.
    """
    source, identity = dataset.encoding.get(_ON_DISK, (None, None))
    if source and source.exists() and _file_identity(source) == identity:
        with atomically(path) as scratch:
            shutil.copyfile(source, scratch)
        return
    if kind and isinstance(dataset, xr.Dataset):
        dataset = dataset.assign_attrs(_stamp(kind))
    # Built in memory, since HDF5 does not recover from a disk that fills while it writes.
    data = dataset.to_netcdf(engine="h5netcdf")
    with atomically(path) as scratch:
        scratch.write_bytes(data)


def _check_header(file: h5py.File, kind: str, most: int, on_disk: int) -> None:
    """Refuse a file whose arrays would take too many bytes, or were never written.

    A tiny file can declare arrays of any size, and xarray fills some as soon as it opens it. The
    limit is `most`, or the size `on_disk` of a file that stays there, if that is larger.
    """
    arrays = [array for array in file.values() if isinstance(array, h5py.Dataset)]
    if (size := sum(array.nbytes for array in arrays if not _is_label(array))) > max(most, on_disk):
        raise InputError(
            f"declares {size / 1e9:,.1f} GB of arrays, and the limit for a {kind} is "
            f"{most / 1e9:g} GB. Give the {kind}.nc that --out wrote."
        )
    if sum(array.nbytes for array in arrays if _is_label(array)) > max(most, on_disk):
        raise ValueError("too many labels")
    for array in arrays:
        is_bare_dimension = b"not a netCDF variable" in bytes(array.attrs.get("NAME", b""))
        if array.size and not is_bare_dimension and not _is_written(array):
            raise ValueError("an array was never written")


def _is_label(array: h5py.Dataset) -> bool:
    """Whether it is an axis or a status, which a sweep's limit does not count."""
    return bool(array.is_scale or array.dtype.itemsize == 1)


def _is_written(array: h5py.Dataset) -> bool:
    if array.chunks is None:
        return bool(array.id.get_storage_size())
    return bool(array.id.get_num_chunks() * math.prod(array.chunks) >= array.size)


def read_dataset(
    path: str | PathLike[str],
    kind: str,
    most: int,
    build: Callable[[xr.Dataset], Loaded],
    lazily: bool = False,
) -> Loaded:
    """Load a result that `write_dataset` saved.

    Args:
        path: The file, or the folder that holds it as `KIND.nc`.
        kind: The kind of result that it must be, such as "fit".
        most: The limit on its arrays, in bytes.
        build: Makes the result from the dataset.
        lazily: Leave a large file on disk. It may then pass the limit with what it really holds.
    """
    path = Path(path) / f"{kind}.nc" if Path(path).is_dir() else path
    size = os.path.getsize(path) if lazily and os.path.isfile(path) else 0
    stays_on_disk = size > LAZY_BYTES
    data = Path(path).absolute() if stays_on_disk else io.BytesIO(read_bytes(path, 2 * most))
    open_dataset: Any = partial(xr.open_dataset, cache=False) if stays_on_disk else xr.load_dataset
    with naming(path):
        try:
            with h5py.File(data) as file:
                _check_header(file, kind, most, size)
            dataset = open_dataset(data, engine="h5netcdf", decode_timedelta=False)
            if dataset.attrs.pop("poolwise_kind") != kind:
                raise ValueError("another kind")
            checked("format_version", int(dataset.attrs.pop("format_version", 0)), check_version)
            if isinstance(data, Path):
                dataset.encoding[_ON_DISK] = data, _file_identity(data)
            return build(dataset)
        except InputError:
            raise
        except (OSError, ValueError, KeyError, AttributeError, TypeError):
            problem = f"not a whole Poolwise {kind}. Give the {kind}.nc that --out wrote."
            raise InputError(problem) from None
