"""One plan file: its writer and its readers."""

import os
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from tclcore.archive.extracts import (
    UNREADABLE,
    Extract,
    extract_bytes,
    first_steps,
    is_extracted,
    load_extract,
    steps_until,
)
from tclcore.archive.paths import EXTRACT, KEPT
from tclcore.archive.schema import FORMAT_VERSION, VARIABLES
from tclcore.errors import ArchiveError

# The HDF5 library is not safe to enter from two threads.
_HDF5 = threading.RLock()
# Below this size a chunk index takes more room than compression saves [bytes].
_SMALLEST_COMPRESSED = 4000
# Readers take -32767 for a missing value.
_LARGEST_PACKED = 32766
_REQUIRED = ("name", "start", "end", "status", "step_seconds", "settings")
# HDF5 can loop for ever on a damaged file, so a checksum after its data is checked before it sees one.
_SEAL = b"tclplan-crc"
_TOO_LONG_TO_LIST = ("settings", "history", "source", "title", "Conventions")


def _as_stored(name: str, values: xr.Variable) -> tuple[tuple[str, ...], np.ndarray, dict[str, Any]]:
    """A variable's dimensions, array and attributes in the file, from which any reader of CF gets it back exactly."""
    dimensions, array, attributes = tuple(map(str, values.dims)), values.to_numpy(), values.attrs
    if array.dtype.kind in "OUT":
        # CF allows only numbers in a coordinate variable; an array of characters is a label.
        text = np.array([each.encode() for each in array.tolist()])
        characters = text.view("S1").reshape(len(text), -1)
        return (*dimensions, f"{name}_characters"), characters, attributes | {"_Encoding": "utf-8"}
    if array.dtype.kind == "M":
        origin = np.datetime_as_string(array[0], unit="s")
        seconds = ((array - array[0]) // np.timedelta64(1, "s")).astype(np.int32)
        return dimensions, seconds, attributes | {"units": f"seconds since {origin}", "calendar": "proleptic_gregorian"}
    if name in VARIABLES and (step := VARIABLES[name].step):
        multiples = np.rint(array / step)
        if np.array_equal(multiples * step, array) and np.abs(multiples).max() <= _LARGEST_PACKED:
            return dimensions, multiples.astype(np.int16), attributes | {"scale_factor": step}
    return dimensions, array, attributes


def _declare(file: netCDF4.Dataset, name: str, dimensions: tuple[str, ...], array: np.ndarray) -> Any:
    for dimension, size in zip(dimensions, array.shape, strict=True):
        if dimension not in file.dimensions:
            # CF lets other dimensions follow time only if it is unlimited.
            file.createDimension(dimension, None if dimension == "time" else size)
    if "time" not in dimensions and array.nbytes < _SMALLEST_COMPRESSED:
        return file.createVariable(name, array.dtype, dimensions, fill_value=False)
    # Along an unlimited dimension the library would make a chunk of every step.
    chunks = [1 if dimension == "group" else size for dimension, size in zip(dimensions, array.shape, strict=True)]
    return file.createVariable(
        name,
        array.dtype,
        dimensions,
        compression="zlib",
        complevel=6,
        fletcher32=True,
        chunksizes=chunks,
        fill_value=False,
    )


def _storable(value: Any) -> Any:
    """NetCDF has no booleans, and CF 1.8 no 64-bit integers."""
    return np.int32(value) if isinstance(value, int | np.integer) and abs(int(value)) < 2**31 else value


def _seal(content: bytes) -> bytes:
    return _SEAL + zlib.crc32(content).to_bytes(4, "big")


def write_plan(plan: xr.Dataset, path: Path) -> None:
    """Write compressed CF NetCDF straight to `path`. The store makes that atomic.

    Every variable is declared before any is filled. xarray does both for each in turn, in three times as long.
    """
    with _HDF5, netCDF4.Dataset(path, "w") as file:
        file.setncatts({key: _storable(value) for key, value in plan.attrs.items()})
        arrays = {}
        for name in map(str, plan.variables):
            dimensions, arrays[name], attributes = _as_stored(name, plan.variables[name])
            _declare(file, name, dimensions, arrays[name]).setncatts(attributes)
        file.set_auto_maskandscale(False)
        file.set_auto_chartostring(False)
        for name, array in arrays.items():
            file[name][:] = array
    seal = _seal(path.read_bytes())
    with path.open("ab") as file:
        file.write(seal)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Wrap every use of the NetCDF library on a plan, so that damage is an ArchiveError that names the file."""
    try:
        content, size = path.read_bytes(), len(_seal(b""))
        if content[-size:].startswith(_SEAL) and content[-size:] != _seal(content[:-size]):
            raise ValueError("its checksum is wrong")
        with _HDF5:
            yield
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise ArchiveError(f"Cannot read {path}: {error.strerror}.") from None
    except (OSError, RuntimeError, ValueError, LookupError, AttributeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ArchiveError(f"{path} is damaged ({reason}). Restore it from a backup, or remove it.") from None


def _checked(path: Path, attributes: dict[str, Any]) -> dict[str, Any]:
    plain = {key: value.item() if isinstance(value, np.generic) else value for key, value in attributes.items()}
    version = plain.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ArchiveError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. Upgrade tclplan."
        )
    if not isinstance(version, int) or not all(key in plain for key in _REQUIRED):
        raise ArchiveError(f"{path} is not a plan made by tclplan. Move it out of the archive.")
    return plain


@lru_cache(maxsize=8)
def _decoded(path: Path, checksum: int) -> xr.Dataset:
    """A run, the regulator and the next run each read the same few plans. `checksum` tells a file's contents apart."""
    return xr.load_dataset(path, engine="netcdf4", decode_timedelta=False)


def read_plan(path: str | Path) -> xr.Dataset:
    """The whole plan, in memory, with the file closed again."""
    path = Path(path).absolute()
    if path.suffix == KEPT:
        raise ArchiveError(
            f"Plan {path.stem} was older than archive.keep_days, and {path} has only what reports and settlement need. "
            "Restore the plan's own file from a backup."
        )
    with reading(path):
        plan = _decoded(path, zlib.crc32(path.read_bytes()[:-4])).copy(deep=True)
    plan.attrs = _checked(path, plan.attrs)
    return plan


def listed_attributes(attributes: dict[str, Any]) -> dict[str, Any]:
    """The short scalar attributes, which the index keeps."""
    return {
        key: value
        for key, value in attributes.items()
        if key not in _TOO_LONG_TO_LIST and isinstance(value, str | int | float)
    }


def read_attributes(path: Path) -> dict[str, Any]:
    """The plan's attributes, without reading any variable."""
    if path.suffix == KEPT:
        return _read_kept(path).attrs
    with reading(path), netCDF4.Dataset(path.absolute()) as file:
        attributes = file.__dict__
    return _checked(path, attributes)


def read_series(path: Path, name: str) -> np.ndarray:
    """One variable's values, without reading the others."""
    if path.suffix == KEPT:
        return _read_kept(path).values[name]
    with reading(path), netCDF4.Dataset(path.absolute()) as file:
        return np.asarray(file[name][:])


def _read_kept(path: Path) -> Extract:
    try:
        extract, _ = load_extract(path)
    except UNREADABLE as error:
        reason = getattr(error, "strerror", None) or error
        raise ArchiveError(f"{path} is damaged ({reason}). Restore it from a backup, or remove it.") from None
    _checked(path, extract.attrs)
    return extract


def _identity(path: Path) -> str:
    """A plan's size and its checksum, which a copy keeps and another plan of the same name does not."""
    with path.open("rb", buffering=0) as file:
        return f"{file.seek(-4, os.SEEK_END) + 4}-{file.read().hex()}"


def write_extract(extract: Extract, path: Path) -> None:
    """Beside the plan at `path`. It is only a cache, so a failure costs nothing but time."""
    with suppress(OSError):
        path.with_suffix(EXTRACT).write_bytes(extract_bytes(extract, _identity(path)))


def read_extract(path: Path, until: pd.Timestamp, *, cache: bool = False) -> Extract:
    """A plan's extract, at least up to `until`; but of a plan that has been removed, what was kept.

    If the file beside the plan falls short, the plan is read. With `cache`, that file is then written.
    """
    if path.suffix == KEPT:
        return _read_kept(path)
    with suppress(*UNREADABLE):
        extract, identity = load_extract(path.with_suffix(EXTRACT))
        if identity == _identity(path) and extract.steps >= steps_until(extract.attrs, until):
            return extract
    with reading(path), netCDF4.Dataset(path.absolute()) as file:
        file.set_auto_mask(False)
        attributes = _checked(path, file.__dict__)
        steps = steps_until(attributes, until)
        variables = {name: each for name, each in file.variables.items() if is_extracted(name, each.dimensions)}
        values = {name: each[first_steps(each.dimensions, steps)] for name, each in variables.items()}
    extract = Extract(attributes, values, steps)
    if cache:
        write_extract(extract, path)
    return extract
