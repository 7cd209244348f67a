import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from protmiss.experiment.io.netcdf import write_netcdf

FULL_DISK = """
import resource, sys, xarray
from protmiss.experiment.io.netcdf import write_netcdf
tree = xarray.open_datatree(sys.argv[1], engine="h5netcdf").load()
for size in map(int, sys.argv[2:]):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    try:
        write_netcdf(tree, sys.argv[1])
    except OSError as error:
        print(error.strerror)
"""


def tree(dtype):
    sizes = {"chain": 2, "draw": 70, "protein": 300, "term": 2}
    values = np.random.default_rng(0).normal(size=[*sizes.values()]).round(1).astype(dtype)
    variables = {"effect": ([*sizes], values, {"unit": "log2"}), "flag": ("draw", np.arange(70) > 3)}
    posterior = xr.Dataset(variables, {name: np.arange(size) for name, size in sizes.items()})
    groups = {"posterior": posterior, "unshrunk": -posterior[["effect"]]}
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs={"model": "m5"}), **groups})


@pytest.mark.parametrize("dtype", [np.float32, float])
def test_plain_xarray_reads_back_every_bit(dtype, tmp_path):
    write_netcdf(written := tree(dtype), tmp_path / "result.nc")
    with xr.open_datatree(tmp_path / "result.nc") as stored:
        assert stored["posterior"]["effect"].encoding["zlib"]
        xr.testing.assert_identical(stored.load(), written)


def test_a_disk_that_fills_at_any_stage_is_an_error_and_no_crash(tmp_path):
    pytest.importorskip("resource")
    write_netcdf(tree(np.float32), path := tmp_path / "result.nc")
    sizes = [str(int(size)) for size in np.linspace(100, path.stat().st_size - 1, 12)]
    done = subprocess.run([sys.executable, "-c", FULL_DISK, path, *sizes], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "File too large\n" * 12), done.stderr
