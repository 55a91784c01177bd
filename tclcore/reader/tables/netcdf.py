"""NetCDF files, at the grid cell nearest the site."""

import io
import math
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tclcore.errors import InputError
from tclcore.reader.isolation import call_isolated
from tclcore.reader.reading import Reading
from tclcore.reader.tables.cells import Cells, as_cell
from tclcore.reader.tables.records import table_of
from tclcore.reader.tables.table import MAX_CELLS, Column, Table, check_size
from tclcore.settings.site import SiteSettings
from tclcore.settings.table import TableSettings

if TYPE_CHECKING:
    import xarray as xr

CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02")
NETCDF_SIGNATURES = (*CLASSIC_SIGNATURES, b"CDF\x05", b"\x89HDF")

#: Given a table of all the variables but no rows, the ones that are needed. It must be picklable.
Chooser = Callable[[Table], list[Column]]

PATIENCE_SECONDS = 30.0
_SLOWEST_BYTES_A_SECOND = 5e6
_EARTH_RADIUS_KM = 6371.0
_NEAR_KM = 100.0


def read_netcdf(
    source: Path | bytes,
    classic: bool,
    options: TableSettings,
    site: SiteSettings,
    reading: Reading,
    choose: Chooser | None,
) -> Table:
    """The chosen variables and their coordinates. Only they are read, so the file may be of any size."""
    reading.note("format", "NetCDF")
    read = partial(_read, source, classic, options, site, reading, choose)
    try:
        size = source.stat().st_size if isinstance(source, Path) else len(source)
        # The HDF5 library under NetCDF-4 can loop for ever on a file with a few bytes wrong.
        columns, learnt = read() if classic else call_isolated(read, PATIENCE_SECONDS + size / _SLOWEST_BYTES_A_SECOND)
    except OSError as error:
        raise _damaged(error, reading) from None
    reading.facts, reading.warnings = learnt.facts, learnt.warnings
    return table_of(columns, options, reading)


def _read(
    source: Path | bytes,
    classic: bool,
    options: TableSettings,
    site: SiteSettings,
    reading: Reading,
    choose: Chooser | None,
) -> tuple[list[Column], Reading]:
    try:
        with warnings.catch_warnings():
            # About metadata that xarray had to pass over; what is needed is checked afterwards.
            warnings.simplefilter("ignore")
            with _open(source, classic) as dataset:
                return _columns(dataset, options, site, reading, choose), reading
    except InputError:
        raise
    except Exception as error:  # The C library, SciPy and the CF decoder each raise their own kinds.
        raise _damaged(error, reading) from None


def _damaged(error: Exception, reading: Reading) -> InputError:
    return reading.refusal(
        f"the NetCDF file is damaged or does not follow the CF conventions ({str(error)[:200]})",
        "Download or write it again",
    )


def _open(source: Path | bytes, classic: bool) -> "xr.Dataset":
    import netCDF4  # Slow to import, and most runs read no NetCDF input.
    import xarray as xr

    # The C library reads a classic file that was cut short as zeros; SciPy refuses it.
    if classic:
        file = source if isinstance(source, Path) else io.BytesIO(source)
        return xr.open_dataset(file, engine="scipy", decode_timedelta=False)
    if isinstance(source, Path):
        return xr.open_dataset(source, engine="netcdf4", decode_timedelta=False)
    store = xr.backends.NetCDF4DataStore(netCDF4.Dataset("download.nc", memory=source))
    return xr.open_dataset(store, decode_timedelta=False)


def _columns(
    dataset: "xr.Dataset", options: TableSettings, site: SiteSettings, reading: Reading, choose: Chooser | None
) -> list[Column]:
    bounds = {variable.attrs.get("bounds") for variable in dataset.variables.values()}
    names = [str(name) for name, array in dataset.data_vars.items() if array.ndim and name not in bounds]
    dataset = _nearest_cell(dataset, site, reading)
    times = [str(name) for name, array in dataset.variables.items() if _holds_times(array) and name not in bounds]
    if choose is not None:
        headings = [Column(n, np.array([f"{i}"], object), _notes(dataset[n])) for i, n in enumerate(names)]
        headings = [heading for heading in headings if heading.name not in times]
        names = [column.name for column in choose(table_of(headings, options, reading))]
    dimensions = {dimension for name in names for dimension in dataset[name].dims}
    along = [name for name in times if set(dataset[name].dims) <= dimensions]
    # A forecast has the time it was made as well as the time it is for.
    along = sorted(along, key=lambda name: (dataset[name].size, name == "valid_time"))[-1:]
    labels = [
        str(name)
        for name, array in dataset.coords.items()
        if array.ndim and set(array.dims) <= dimensions and name not in times
    ]
    wanted = list(dict.fromkeys([*along, *(name for name in names if name not in times), *labels]))
    sizes = {dimension: dataset.sizes[dimension] for dimension in sorted(dimensions, key=str)}
    check_size(math.prod(sizes.values()), len(wanted), reading)
    arrays = [(name, dataset[name]) for name in wanted]
    edges = dataset.get(dataset[along[0]].attrs.get("bounds", "")) if along else None
    # The time of a mean may be anywhere in its interval; the bounds say where that lies.
    if edges is not None and edges.shape[-1:] == (2,) and getattr(options, "labels", "instant") != "instant":
        arrays[:1] = [(f"{along[0]} start", edges[..., 0]), (f"{along[0]} end", edges[..., 1])]
    return [
        Column(name, _cells(array.variable.set_dims(sizes).values.ravel()), _notes(array)) for name, array in arrays
    ]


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
    if values.dtype.kind == "S":
        values = np.char.decode(values, errors="replace")
    return np.array(
        [f"{v.isoformat()}Z" if hasattr(v, "calendar") else as_cell(v) for v in values.tolist()], dtype=object
    )


def _coordinate(dataset: "xr.Dataset", standard_name: str, units: str) -> Any:
    for name, variable in dataset.variables.items():
        named = str(name).lower() in (standard_name, standard_name[:3])
        if named or variable.attrs.get("standard_name") == standard_name or variable.attrs.get("units") == units:
            return dataset[name]
    return None


def _nearest_cell(dataset: "xr.Dataset", site: SiteSettings, reading: Reading) -> "xr.Dataset":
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
        raise reading.refusal(
            f"the nearest cell is {cell}", "Set site.latitude and site.longitude, or use a file that covers them"
        )
    reading.note("cell", cell)
    return dataset.isel(dict(zip(sizes, index, strict=True)))


def _distance_km(north: np.ndarray, east: np.ndarray, latitude: float, longitude: float) -> np.ndarray:
    across = np.cos(np.radians(north)) * math.cos(math.radians(latitude))
    haversine = np.sin(np.radians(north - latitude) / 2) ** 2 + across * np.sin(np.radians(east - longitude) / 2) ** 2
    return np.asarray(2 * _EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(haversine, 0, 1))))
