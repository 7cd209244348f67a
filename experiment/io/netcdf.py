"""Writing a result as netCDF, with the draws of the effects compressed."""

import io
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

_LEAST_VALUES_A_DRAW = 500  # a smaller chunk would cost more than it saved


class _PatientFile(io.FileIO):
    """A file that keeps a failed write to itself, because HDF5 crashes the process if the disk is full."""

    error: OSError | None = None

    def write(self, content: Any) -> int:
        left = memoryview(content)
        try:
            while left and not self.error:
                left = left[super().write(left) :]
        except OSError as error:
            self.error = error
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        return 0 if self.error else super().truncate(size)


def write_netcdf(result: xr.DataTree, path: Path) -> None:
    """Write a tree that any netCDF-4 reader can open. All but the effects is put together in memory."""
    buffer, effects = io.BytesIO(), {}
    with h5netcdf.File(buffer, "w") as file:
        for node in result.subtree:
            data = node.to_dataset(inherit=False)
            group = file if node is result else file.create_group(node.relative_to(result))
            effect = data["effect"] if _is_worth_packing(data) else None
            plain = data if effect is None else data.drop_vars("effect")
            plain.dump_to_store(xr.backends.H5NetCDFStore(group, mode="w"))
            if effect is not None:
                layout = {"chunks": (1, 1, *effect.shape[2:]), "compression": "gzip", "shuffle": True}
                variable = group.create_variable("effect", effect.dims, effect.dtype, **layout)
                variable.attrs.update(effect.attrs)
                effects[variable.name] = effect.to_numpy()
    with _PatientFile(path, "w+") as stream:
        stream.write(buffer.getvalue())
        buffer.close()
        for name, values in effects.items():
            if not stream.error:
                _add_draws(stream, name, values)
    if stream.error:
        raise stream.error


def _add_draws(stream: _PatientFile, name: str, values: np.ndarray) -> None:
    places = list(np.ndindex(values.shape[:2]))
    with h5py.File(stream, "r+") as file, ThreadPoolExecutor(2) as pool:
        target = file[name].id
        for place, chunk in zip(places, pool.map(lambda at: _deflated(values[at]), places), strict=True):
            if not stream.error:
                target.write_direct_chunk((*place, 0, 0), chunk)


def _is_worth_packing(data: xr.Dataset) -> bool:
    if "effect" not in data or not {*data["effect"].dims} <= {*data.coords}:
        return False
    return data["effect"].ndim == 4 and data["effect"][0, 0].size >= _LEAST_VALUES_A_DRAW


def _deflated(values: np.ndarray) -> bytes:
    """Do what HDF5's shuffle and gzip filters would, without a slow search for repeats that noise lacks."""
    planes = np.ascontiguousarray(values).view(np.uint8).reshape(-1, values.itemsize).T.copy()
    packer = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return b"".join(packer.compress(plane) + packer.flush(zlib.Z_BLOCK) for plane in planes) + packer.flush()
