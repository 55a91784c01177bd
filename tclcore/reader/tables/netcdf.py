"""NetCDF files, at the grid cell nearest the site."""

import io
import math
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from tclcore.errors import InputError
from tclcore.reader.isolation import call_isolated
from tclcore.reader.reading import Reading
from tclcore.reader.tables.cells import Cells, as_cell
from tclcore.reader.tables.table import MAX_CELLS, Column, Source, Table, check_size, table_of

_CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02")
NETCDF_SIGNATURES = (*_CLASSIC_SIGNATURES, b"CDF\x05", b"\x89HDF")

#: Given a table of all the variables but no rows, the ones that are needed. It must be picklable.
Chooser = Callable[[Table], list[Column]]

PATIENCE_SECONDS = 30.0
_SLOWEST_BYTES_A_SECOND = 5e6
_EARTH_RADIUS_KM = 6371.0
_NEAR_KM = 100.0


def read_netcdf(file: Path | bytes, signature: bytes, source: Source, choose: Chooser | None) -> Table:
    """The chosen variables and their coordinates. Only they are read, so the file may be of any size."""
    source.reading.note("format", "NetCDF")
    classic = signature in _CLASSIC_SIGNATURES
    read = partial(_read, file, classic, source, choose)
    try:
        size = file.stat().st_size if isinstance(file, Path) else len(file)
        # The HDF5 library under NetCDF-4 can loop for ever on a file with a few bytes wrong.
        columns, learnt = read() if classic else call_isolated(read, PATIENCE_SECONDS + size / _SLOWEST_BYTES_A_SECOND)
    except InputError:
        raise
    except Exception as error:  # The C library, SciPy and the CF decoder each raise their own kinds.
        cause = f"the NetCDF file is damaged or does not follow the CF conventions ({str(error)[:200]})"
        raise source.reading.refusal(cause, "Download or write it again") from None
    vars(source.reading).update(vars(learnt))
    return table_of(source, columns)


def _read(file: Any, classic: bool, source: Source, choose: Chooser | None) -> tuple[list[Column], Reading]:
    import netCDF4  # Slow to import, and most runs read no NetCDF input.
    import xarray as xr

    # The C library reads a classic file that was cut short as zeros; SciPy refuses it.
    engine = "scipy" if classic else "netcdf4" if isinstance(file, Path) else "store"
    if isinstance(file, bytes):
        file = io.BytesIO(file) if classic else xr.backends.NetCDF4DataStore(netCDF4.Dataset("nc", memory=file))
    # The warnings are of metadata that xarray had to pass over; what is needed is checked afterwards.
    with warnings.catch_warnings(action="ignore"), xr.open_dataset(file, engine=engine, decode_timedelta=False) as data:
        return _columns(data, source, choose), source.reading


def _columns(dataset: Any, source: Source, choose: Chooser | None) -> list[Column]:
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    names = [str(name) for name, array in dataset.data_vars.items() if array.ndim and name not in bounds]
    dataset = _nearest_cell(dataset, source)
    times = [str(name) for name, array in dataset.variables.items() if _holds_times(array) and name not in bounds]
    if choose is not None:
        headings = [Column(n, np.array([f"{i}"], object), _notes(dataset[n])) for i, n in enumerate(names)]
        headings = [heading for heading in headings if heading.name not in times]
        names = [column.name for column in choose(table_of(source, headings))]
    dimensions = {dimension for name in names for dimension in dataset[name].dims}
    along = [name for name in times if set(dataset[name].dims) <= dimensions]
    # A forecast has the time it was made as well as the time it is for.
    along = sorted(along, key=lambda name: (dataset[name].size, name == "valid_time"))[-1:]
    labels = [str(name) for name, array in dataset.coords.items() if array.ndim and set(array.dims) <= dimensions]
    wanted = list(dict.fromkeys([*along, *(name for name in names + labels if name not in times)]))
    sizes = {dimension: dataset.sizes[dimension] for dimension in sorted(dimensions, key=str)}
    check_size(math.prod(sizes.values()), len(wanted), source.reading)
    arrays = [(name, dataset[name]) for name in wanted]
    edges = dataset.get(dataset[along[0]].attrs.get("bounds", "")) if along else None
    # The time of a mean may be anywhere in its interval; the bounds say where that lies.
    if edges is not None and edges.shape[-1:] == (2,) and source.setting("labels", "instant") != "instant":
        arrays[:1] = [(f"{along[0]} start", edges[..., 0]), (f"{along[0]} end", edges[..., 1])]
    return [Column(name, _cells(each.variable.set_dims(sizes).values.ravel()), _notes(each)) for name, each in arrays]


def _holds_times(variable: Any) -> bool:
    return variable.dtype.kind == "M" or " since " in str(variable.encoding.get("units", ""))


def _notes(array: Any) -> tuple[str, ...]:
    notes = [str(array.attrs[key]) for key in ("standard_name", "long_name") if key in array.attrs]
    return (*notes, f"[{array.attrs['units']}]") if "units" in array.attrs else tuple(notes)


def _cells(values: np.ndarray) -> Cells:
    if values.dtype.kind == "M":
        # Times stored as fractions of a day decode a few microseconds off.
        rounded = (values + np.timedelta64(500, "us")).astype("datetime64[ms]")
        return np.datetime_as_string(rounded, timezone="UTC").astype(object)
    texts = np.char.decode(values, errors="replace") if values.dtype.kind == "S" else values
    return np.array([f"{v.isoformat()}Z" if hasattr(v, "calendar") else as_cell(v) for v in texts.tolist()], object)


def _coordinate(dataset: Any, standard_name: str, units: str) -> Any:
    for name, variable in dataset.variables.items():
        named = str(name).lower() in (standard_name, standard_name[:3])
        if named or variable.attrs.get("standard_name") == standard_name or variable.attrs.get("units") == units:
            return dataset[name]
    return None


def _nearest_cell(dataset: Any, source: Source) -> Any:
    site, reading = source.site, source.reading
    latitude = _coordinate(dataset, "latitude", "degrees_north")
    longitude = _coordinate(dataset, "longitude", "degrees_east")
    if latitude is None or longitude is None or reading.section == "state":
        return dataset
    sizes = {**latitude.sizes, **longitude.sizes}
    if math.prod(sizes.values()) > MAX_CELLS:
        raise reading.refusal(f"the grid has more than {MAX_CELLS:,} cells", "Cut it to the site's region")
    north, east = (axis.variable.set_dims(sizes).values.astype(float) for axis in (latitude, longitude))
    distance = _distance_km(north, east, site.latitude, site.longitude)
    index = np.unravel_index(np.nanargmin(distance), distance.shape)
    cell = f"{north[index]:.3f}°, {east[index]:.3f}°, {distance[index]:,.0f} km from the site"
    apart = _distance_km(north, east, north[index], east[index])
    apart = apart[apart > 0]
    if distance[index] > _NEAR_KM and not apart.size:
        reading.warn(f"its only point is {cell}.")
    elif distance[index] > _NEAR_KM and distance[index] > 1.5 * apart.min():
        remedy = "Set site.latitude and site.longitude, or use a file that covers them"
        raise reading.refusal(f"the nearest cell is {cell}", remedy)
    reading.note("cell", cell)
    return dataset.isel(dict(zip(sizes, index, strict=True)))


def _distance_km(north: np.ndarray, east: np.ndarray, latitude: float, longitude: float) -> np.ndarray:
    across = np.cos(np.radians(north)) * math.cos(math.radians(latitude))
    haversine = np.sin(np.radians(north - latitude) / 2) ** 2 + across * np.sin(np.radians(east - longitude) / 2) ** 2
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(haversine, 0, 1))))
