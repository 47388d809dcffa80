"""Checkpoints: an inversion as a NetCDF file of plain numbers. See docs/models.md."""

import io
import json
import math
import os
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from eki_toolbox.calibration.storage.keys import HISTORY, KEYS, VARIABLES, VERSION, upgraded
from eki_toolbox.files import write_atomically

FORMAT = "eki checkpoint"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def _checksum(data: xr.Dataset) -> str:
    total = zlib.crc32(data.attrs["settings"].encode())
    for name in sorted(map(str, data.variables)):
        values = data[name].values
        total = zlib.crc32(values.astype("u1" if name == "form" else "<f8").tobytes(), total)
    return f"{total:08x}"


def write(path: str | os.PathLike[str], history: xr.Dataset, values: dict[str, Any]) -> str:
    """Store the arrays among `values` beside the history, the rest as JSON. Return the checksum."""
    if unknown := values.keys() - KEYS.keys():
        raise KeyError(f"the checkpoint format in storage/keys.py has no key {min(unknown)!r}")
    data, settings, packed = history.copy(), {}, {}
    for name, value in values.items():
        if not isinstance(value, np.ndarray):
            settings[name] = value
        elif name in VARIABLES:
            data[name] = VARIABLES[name] or [f"{name}_{i}" for i in range(value.ndim)], value
        else:
            packed[name] = value
    settings["packed"] = [[name, a.dtype.name, a.shape] for name, a in packed.items()]
    data["state"] = "state_0", np.concatenate([a.ravel() for a in packed.values()], dtype=float)
    data.attrs = {"format": FORMAT, "format_version": VERSION, "settings": json.dumps(settings)}
    data.attrs["checksum"] = _checksum(data)
    write_atomically(path, bytes(data.to_netcdf(engine="h5netcdf")))
    return data.attrs["checksum"]


def _open(path: str | os.PathLike[str]) -> xr.Dataset:
    content = Path(path).expanduser().read_bytes()
    foreign = f"{path} is not an eki checkpoint: it is a foreign file"
    if not _HDF5_SIGNATURE.startswith(content[:8]):
        raise ValueError(foreign)
    try:
        data = xr.load_dataset(
            io.BytesIO(content), engine="h5netcdf", decode_cf=False, phony_dims="access"
        )
    except Exception as error:  # HDF5 reports damage as many kinds of exception
        raise ValueError(f"{path} is truncated or damaged, and cannot be read") from error
    if str(data.attrs.get("format")) != FORMAT:
        raise ValueError(foreign)
    if (version := int(data.attrs.get("format_version", 0))) > VERSION:
        raise ValueError(
            f"{path} has checkpoint format {version}, which is newer than this eki's {VERSION}: "
            "upgrade nesterov-eki to read it"
        )
    if "settings" not in data.attrs or data.attrs.get("checksum") != _checksum(data):
        raise ValueError(f"{path} is damaged: its contents do not match its checksum")
    return data


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The `values` that were written, in today's format, and the variables of the `history`."""
    data = _open(path)
    arrays = {str(name): np.ascontiguousarray(array) for name, array in data.data_vars.items()}
    history = {name: arrays.pop(name) for name in HISTORY}
    values: dict[str, Any] = arrays | json.loads(data.attrs["settings"]) | {"history": history}
    rest = values.pop("state", np.empty(0))
    for name, dtype, shape in values.pop("packed", []):
        part, rest = np.split(rest, [math.prod(shape)])
        values[name] = part.astype(dtype).reshape(shape)
    values.setdefault("journal", data.attrs["checksum"])
    return upgraded(values, int(data.attrs["format_version"]))
