"""Fits on disk: netCDF that ArviZ opens, with no pickle. docs/storage.md gives the format."""

import hashlib
import json
import os
import uuid
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ucm_pymc.results.systems import Systems
from ucm_pymc.statespace.layout import Layout

FORMAT_VERSION = 1
_GROUP = "ucm_system"


def _plain_attributes(attributes: dict) -> dict:
    """Keep what netCDF can hold, and turn the rest into text."""
    plain = (str, int, float, np.number)
    return {
        str(key): value if isinstance(value, plain) and not isinstance(value, bool) else str(value)
        for key, value in attributes.items()
    }


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    dataset = dataset.copy().drop_encoding()
    for name, variable in list(dataset.variables.items()):
        if isinstance(variable.to_index() if name in dataset.indexes else None, pd.PeriodIndex):
            dataset = dataset.assign_coords({name: variable.to_index().to_timestamp()})
        elif variable.dtype.kind == "O" or not isinstance(variable.dtype, np.dtype):
            values = np.asarray(variable.values, dtype=object)
            is_numeric = all(isinstance(v, int | float | np.number) for v in values.flat)
            dataset[name] = variable.dims, values.astype(float if is_numeric else str)
    dataset.attrs = _plain_attributes(dataset.attrs)
    for variable in dataset.variables.values():
        variable.attrs = _plain_attributes(variable.attrs)
    # HDF5 reads a slash as a folder.
    names = {*map(str, dataset.variables), *map(str, dataset.dims)}
    return dataset.rename({name: name.replace("/", "∕") for name in names if "/" in name})


def _restored(dataset: xr.Dataset) -> xr.Dataset:
    names = {*map(str, dataset.variables), *map(str, dataset.dims)}
    return dataset.rename({name: name.replace("∕", "/") for name in names if "∕" in name})


def _checksum(groups: dict[str, xr.Dataset], description: str) -> str:
    digest = hashlib.sha256(description.encode())
    for group in sorted(groups):
        for name in sorted(map(str, groups[group].data_vars)):
            values = groups[group][name].to_numpy()
            if values.dtype.kind in "fiu":
                digest.update(f"{group}/{name}".encode())
                digest.update(np.ascontiguousarray(values, dtype="<f8").data)
    return digest.hexdigest()


def write(
    path: Any, groups: dict[str, xr.Dataset], systems: Systems, notes: dict[str, Any]
) -> None:
    """Write a fit's parts, replacing any old file only once the new one is whole."""
    path = Path(path).expanduser()
    if not path.parent.is_dir() or path.is_dir():
        raise FileNotFoundError(f"Cannot save to '{path}'. Name a file in a folder that exists.")
    groups = {name: _storable(dataset) for name, dataset in groups.items()}
    groups[_GROUP] = xr.Dataset(
        {
            "data": (("period", "column"), systems.y),
            "fixed": ("fixed_value", systems.fixed),
            "varying": (("sample", "varying_value"), systems.varying),
            "source": ("value", systems.source),
        }
    )
    description = json.dumps({"layout": systems.layout.to_json(), "notes": notes})
    groups[_GROUP].attrs = {
        "format_version": FORMAT_VERSION,
        "written_by": f"ucm_pymc {version('ucm_pymc')}",
        "checksum": _checksum(groups, description),
        "description": description,
    }
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        xr.DataTree.from_dict(groups).to_netcdf(temporary, engine="h5netcdf")
        with open(temporary, "rb+") as file:
            os.fsync(file.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: Any) -> tuple[dict[str, xr.Dataset], Systems, dict[str, Any]]:
    """Return the groups, systems and notes that `write` stored."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file '{path}'.")
    damaged = f"'{path}' is damaged or not a saved fit. Restore it from a copy, or fit again."
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    except PermissionError:
        raise
    except Exception as error:  # HDF5 reports damage by nearly every kind of exception
        raise ValueError(damaged) from error
    stored = groups.get(_GROUP, xr.Dataset())
    found = stored.attrs.get("format_version")
    if not isinstance(found, int | np.integer):
        raise ValueError(
            f"'{path}' was not written by Fit.save. For draws from PyMC, use ucm.Fit(model, idata)."
        )
    if found > FORMAT_VERSION:
        raise ValueError(
            f"'{path}' has format version {found}, newer than this ucm_pymc's {FORMAT_VERSION}. "
            "Upgrade ucm_pymc to open it."
        )
    description = str(stored.attrs.get("description"))
    if _checksum(groups, description) != stored.attrs.get("checksum"):
        raise ValueError(damaged)
    del groups[_GROUP]
    parts = json.loads(description)
    arrays = [np.array(stored[name].to_numpy()) for name in ("data", "fixed", "varying", "source")]
    systems = Systems(Layout.from_json(parts["layout"]), *arrays)
    return {name: _restored(group) for name, group in groups.items()}, systems, parts["notes"]
