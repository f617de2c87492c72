import shutil
import tracemalloc

import h5netcdf
import pytest

import poolwise as pw
from tests.support import ROOT


@pytest.mark.parametrize("kind", ["sweep", "fit"])
@pytest.mark.parametrize(
    ("name", "length", "message"),
    [
        ("values", 500_000_000, "declares 4.0 GB.*limit"),
        ("values", 50_000_000, "not a whole"),
        ("huge", 500_000_000, "not a whole"),
    ],
)
@pytest.mark.lowest
def test_declared_sizes_are_checked_before_any_is_allocated(tmp_path, kind, name, length, message):
    path = shutil.copy(ROOT / "tests" / "stored" / "format-1" / f"{kind}.nc", tmp_path)
    load = getattr(pw, f"load_{kind}")
    with h5netcdf.File(path, "a") as file:
        file.dimensions["huge"] = length
        file.create_variable(name, ("huge",), float, chunks=(1000,))[:10] = 1
    tracemalloc.start()
    try:
        with pytest.raises(pw.InputError, match=message):
            load(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_compressed_copy_opens_and_one_with_parts_missing_is_refused(tmp_path):
    stored = pw.load_sweep(ROOT / "tests" / "stored" / "format-1")
    stamped = stored.dataset.assign_attrs(poolwise_kind="sweep", format_version=1)
    stamped.to_netcdf(tmp_path / "small.nc", encoding={"attack_rate": {"zlib": True}})
    assert pw.load_sweep(tmp_path / "small.nc").to_dict() == stored.to_dict()
    stamped.drop_vars("status").to_netcdf(tmp_path / "part.nc")
    with pytest.raises(pw.InputError, match="not a whole Poolwise sweep"):
        pw.load_sweep(tmp_path / "part.nc")
