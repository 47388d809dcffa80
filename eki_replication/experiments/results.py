"""Result files: one NetCDF dataset per notebook. docs/running.md has the format."""

import io
import json
import platform
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import xarray as xr

from eki_replication import legacy
from eki_replication.experiments.engine import project
from eki_toolbox.files import write_atomically

FORMAT, VERSION = "eki results", 1
_PACKAGES = ("nesterov-eki", "numpy", "scipy", "numba", "xarray", "matplotlib")

__getattr__ = legacy.forwarded("tables", table="scales")


def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            found[package] = "not installed"
    return found


def recorded(parameters: dict[str, Any]) -> dict[str, Any]:
    """What a result file keeps of them. An empty list adds nothing to a run, and is left out.

    So a notebook can gain such a parameter, and still match the results from before it did.
    """
    return {name: value for name, value in parameters.items() if value != []}


def combine(data: xr.Dataset, parameters: dict[str, Any], **parts: xr.Dataset) -> xr.Dataset:
    """The contents of a result file. A part's variables and dimensions get its name as a prefix."""
    data = data.copy()
    for prefix, extra in parts.items():
        data.update(extra.rename({name: f"{prefix}_{name}" for name in [*extra.variables]}))
    data.attrs = {
        "parameters": json.dumps(recorded(parameters)),
        "parts": json.dumps(list(parts)),
    }
    return data


def split(data: xr.Dataset) -> dict[str, xr.Dataset]:
    """Undo `combine`. The main dataset is under "main"."""
    parts = {}
    for prefix in json.loads(data.attrs.get("parts", "[]")):
        names = [str(name) for name in data.variables if str(name).startswith(f"{prefix}_")]
        parts[prefix] = data[names].rename({name: name[len(prefix) + 1 :] for name in names})
        data = data.drop_vars(names)
    return {"main": data} | parts


def save(data: xr.Dataset, path: str | Path) -> None:
    """Write a dataset, such as the result of a `sweep`, to a NetCDF file that `load` opens.

    The file also records the versions of the libraries. An earlier file is replaced only once
    the new one is whole.
    """
    if not isinstance(data, xr.Dataset):
        raise ValueError(f"data must be an xarray Dataset, not {type(data).__name__}")
    marks = {"format_version": VERSION, "versions": json.dumps(versions())}
    data = data.assign_attrs(marks | data.attrs | {"format": FORMAT})
    packed: dict[str, Any] = {"zlib": True, "shuffle": True}
    encoding = {k: packed for k, v in data.data_vars.items() if v.dtype.kind in "fi" and v.ndim}
    for name, array in data.data_vars.items():
        if array.dtype.kind == "O":  # characters compress, and variable-length strings do not
            encoding[name] = packed | {"dtype": "S1", "char_dim_name": f"{name}_character"}
    write_atomically(path, bytes(data.to_netcdf(engine="h5netcdf", encoding=encoding)))


def load(path: str | Path) -> xr.Dataset:
    """Open a file that `save` wrote, or the result file of a notebook."""
    try:
        # From memory: HDF5 would lock the file, which fails on some clusters' file systems.
        content = Path(path).expanduser().read_bytes()
    except FileNotFoundError:
        raise ValueError(f"{path} does not exist") from None
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    try:
        data = xr.load_dataset(io.BytesIO(content), engine="h5netcdf")
    except Exception as error:  # HDF5 reports damage as many kinds of exception
        raise ValueError(f"{path} is damaged, or is not a NetCDF file") from error
    if data.attrs.get("format") != FORMAT:
        raise ValueError(f"{path} is not a result file of this project")
    if data.attrs["format_version"] > VERSION:
        raise ValueError(f"{path} has a newer format than this eki reads: upgrade nesterov-eki")
    return data


def parameters_of(data: xr.Dataset) -> dict[str, Any]:
    return json.loads(data.attrs.get("parameters", "{}"))


def load_all(folder: Path) -> dict[str, xr.Dataset]:
    """The results in a run's folder, by notebook."""
    files = {name: project.result_file(folder, name) for name in project.notebooks()}
    return {name: load(file) for name, file in files.items() if file.exists()}
