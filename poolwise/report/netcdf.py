"""Labelled arrays on disk, as NetCDF-4 with a format version."""

from __future__ import annotations

import io
from os import PathLike

import xarray as xr

from poolwise.errors import InputError
from poolwise.scenario.schema import FORMAT_VERSION, check_version
from poolwise.tables.text import atomically, naming, read_bytes

_LARGEST = 4 * 10**9


def write_dataset(path: str | PathLike[str], dataset: xr.Dataset, kind: str) -> None:
    # Built in memory, since HDF5 does not recover from a disk that fills while it writes.
    stamped = dataset.assign_attrs(poolwise_kind=kind, format_version=FORMAT_VERSION)
    data = stamped.to_netcdf(engine="h5netcdf")
    with atomically(path) as scratch:
        scratch.write_bytes(data)


def read_dataset(path: str | PathLike[str], kind: str) -> xr.Dataset:
    data = read_bytes(path, _LARGEST)
    with naming(path):
        try:
            dataset = xr.load_dataset(io.BytesIO(data), engine="h5netcdf", decode_timedelta=False)
        except (OSError, ValueError, KeyError):
            dataset = xr.Dataset()
        if dataset.attrs.pop("poolwise_kind", None) != kind:
            raise InputError(f"not a whole Poolwise {kind}. Give the {kind}.nc that --out wrote.")
        version = int(dataset.attrs.pop("format_version", 0))
        try:
            check_version(version)
        except ValueError as error:
            raise InputError(f"format_version = {version}: {error}") from None
    return dataset
