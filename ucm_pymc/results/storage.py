"""Fits on disk: netCDF that ArviZ opens, with no pickle. docs/storage.md gives the format.

HDF5 works on bytes in memory and Python moves them: HDF5 itself needs file locks, takes a locked
file for a damaged one, and crashes the process after a failed write.
"""

import contextlib
import hashlib
import io
import json
import os
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ucm_pymc import __version__
from ucm_pymc._utils.files import write_whole
from ucm_pymc._utils.types import PathLike
from ucm_pymc.results.families import family_of
from ucm_pymc.results.systems import Systems
from ucm_pymc.statespace.layout import Layout
from ucm_pymc.statespace.scales import latent_scales

#: The newest format. A fit is written in the oldest one whose readers take it rightly.
FORMAT_VERSION = 2
_GROUP = "ucm_system"


class DamagedError(ValueError):
    """The file cannot be read, or is not what was written."""


def _plain_attributes(attributes: dict) -> dict:
    """Keep what netCDF can hold, and turn the rest into text."""
    plain = (str, int, float, np.number)
    return {
        str(key): value if isinstance(value, plain) and not isinstance(value, bool) else str(value)
        for key, value in attributes.items()
    }


def _plain_values(variable: xr.Variable) -> np.ndarray:
    """Turn Python objects into dates, numbers or text."""
    items = list(np.asarray(variable.values, dtype=object).flat)
    if items and all(isinstance(item, pd.Period) for item in items):
        values = pd.DatetimeIndex([item.to_timestamp() for item in items]).to_numpy()
    elif all(isinstance(item, int | float | np.number) for item in items):
        values = np.array(items, dtype=float)
    else:
        values = np.array([str(item) for item in items])
    return values.reshape(variable.shape)


def _renamed(dataset: xr.Dataset, old: str, new: str) -> xr.Dataset:
    names = {*map(str, dataset.variables), *map(str, dataset.dims)}
    return dataset.rename({name: name.replace(old, new) for name in names if old in name})


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    dataset = dataset.copy().drop_encoding()
    stacked = [dim for dim in dataset.dims if isinstance(dataset.indexes.get(dim), pd.MultiIndex)]
    dataset = dataset.reset_index(stacked)
    for name, variable in list(dataset.variables.items()):
        if variable.dtype.kind == "O" or not isinstance(variable.dtype, np.dtype):
            dataset[name] = variable.dims, _plain_values(variable)
    dataset.attrs = _plain_attributes(dataset.attrs)
    for variable in dataset.variables.values():
        variable.attrs = _plain_attributes(variable.attrs)
    # HDF5 reads a slash as a folder.
    return _renamed(dataset, "/", "∕")


def _checksum(groups: dict[str, xr.Dataset], description: str) -> str:
    """Hash values and labels in a form that does not depend on the reader's choice of types."""
    digest = hashlib.sha256(description.encode())
    for group in sorted(groups):
        for name in sorted(map(str, groups[group].variables)):
            values = groups[group][name].to_numpy()
            digest.update(f"{group}/{name}".encode())
            if values.dtype.kind == "M":
                values = values.astype("datetime64[D]").astype(np.int64)
            if values.dtype.kind in "fiub":
                digest.update(np.ascontiguousarray(values, dtype="<f8").tobytes())
            elif values.dtype.kind in "UOT":
                digest.update("\0".join(map(str, values.flat)).encode())
    return digest.hexdigest()


def _plain_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"A {type(value).__name__} cannot be saved with a fit.")


def _oldest_format(layout: Layout) -> int:
    """Readers of version 1 know no latent scales, and would take them all to be one."""
    return 2 if latent_scales(layout) else 1


def _explained(error: OSError, failure: str, remedy: str) -> OSError:
    """Return an error of the same type and number that names the file and the remedy."""
    reason = os.strerror(error.errno) if error.errno else str(error)
    explained = type(error)(f"{failure}: {reason}. {remedy}")
    explained.errno = error.errno
    return explained


def write(
    path: PathLike, groups: dict[str, xr.Dataset], systems: Systems, notes: dict[str, Any]
) -> None:
    """Write a fit's parts, replacing any old file only once the new one is whole."""
    path = Path(path).expanduser()
    path = path.resolve() if path.is_symlink() else path
    if not path.parent.is_dir() or path.is_dir():
        raise FileNotFoundError(f"Cannot save to '{path}'. Name a file in a folder that exists.")
    groups = {name: _storable(dataset) for name, dataset in groups.items()}
    groups[_GROUP] = systems.to_dataset()
    description = json.dumps(
        {"layout": systems.layout.to_json(), "notes": notes}, default=_plain_json
    )
    groups[_GROUP].attrs = {
        "format_version": _oldest_format(systems.layout),
        "written_by": f"ucm_pymc {__version__}",
        "checksum": _checksum(groups, description),
        "description": description,
    }
    dask = sys.modules.get("dask")  # with a client open, xarray would ask the cluster for a lock
    with dask.config.set(scheduler="synchronous") if dask else contextlib.nullcontext():
        content = xr.DataTree.from_dict(groups).to_netcdf(engine="h5netcdf")
    try:
        write_whole(path, content, sync=True)
    except OSError as error:
        remedy = "The fit is still in memory, and an old file is as it was. Save it elsewhere."
        raise _explained(error, f"Cannot save to '{path}'", remedy) from error


def read(path: PathLike) -> tuple[dict[str, xr.Dataset], Systems, dict[str, Any]]:
    """Return the groups, systems and notes that `write` stored."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file '{path}'.")
    damaged = f"'{path}' is damaged or not a saved fit. Restore it from a copy, or fit again."
    try:
        content = io.BytesIO(path.read_bytes())
    except OSError as error:
        remedy = "Check its permissions, and close any program that has it open."
        raise _explained(error, f"Cannot read '{path}'", remedy) from error
    # The default of nanoseconds holds only the years from 1678 to 2261.
    dates = xr.coders.CFDatetimeCoder(use_cftime=False, time_unit="us")
    try:
        with xr.open_datatree(content, engine="h5netcdf", decode_times=dates) as tree:
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage by nearly every kind of exception
        raise DamagedError(damaged) from error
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
        raise DamagedError(damaged)
    del groups[_GROUP]
    parts = json.loads(description)
    layout = Layout.from_json(parts["layout"])
    systems = family_of(layout).from_dataset(layout, stored)
    groups = {name: _renamed(group, "∕", "/").drop_encoding() for name, group in groups.items()}
    return groups, systems, parts["notes"]
