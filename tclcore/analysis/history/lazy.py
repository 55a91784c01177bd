"""Series that stay in their plan files until their values are asked for."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from tclcore.archive.files import reading
from tclcore.archive.index import Entry
from tclcore.arrays import FloatArray, IntArray

#: From the indices on each axis to each cell's entry (−1 for none) and its seconds since that plan's start.
Locator = Callable[..., tuple[IntArray, IntArray]]


def group_index(settings: str, group: str | None) -> int | None:
    """Where archived settings have the group of this name; with no name, their first group that is outdoors."""
    for index, each in enumerate(json.loads(settings)["fleet"]):
        if each["name"] == group or (group is None and each["ambient"] is None):
            return index
    return None


def _read_series(entry: Entry, name: str, group: str | None) -> FloatArray:
    """Empty if the plan has no such series."""
    with reading(entry.path), netCDF4.Dataset(entry.path) as file:
        if name not in file.variables:
            return np.empty(0)
        file.set_auto_mask(False)
        if "group" not in file[name].dimensions:
            return file[name][:]
        index = group_index(file.getncattr("settings"), group)
        return np.empty(0) if index is None else file[name][index]


class _PlanSeries(BackendArray):
    def __init__(self, entries: Sequence[Entry], name: str, group: str | None, shape: tuple[int, ...], locate: Locator):
        self.entries, self.name, self.group, self.locate = entries, name, group, locate
        self.shape, self.dtype = shape, np.dtype(float)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._read)

    def _read(self, key: tuple[Any, ...]) -> FloatArray:
        axes = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        owners, seconds = (each.ravel() for each in np.broadcast_arrays(*self.locate(*map(np.atleast_1d, axes))))
        values, order = np.full(len(owners), np.nan), np.argsort(owners, kind="stable")
        for cells in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            if len(cells) and owners[cells[0]] >= 0:
                entry = self.entries[owners[cells[0]]]
                series = _read_series(entry, self.name, self.group)
                steps = seconds[cells] // entry.attributes["step_seconds"]
                within = steps < len(series)
                values[cells[within]] = series[steps[within]]
        return values.reshape([len(axis) for axis in axes if axis.ndim])


def lazy_series(
    entries: Sequence[Entry], name: str, group: str | None, sizes: dict[str, int], locate: Locator
) -> xr.Variable:
    """The variable `name` of the plans, laid out by `locate`. Only the files that an index selects are opened."""
    series: Any = indexing.LazilyIndexedArray(_PlanSeries(entries, name, group, tuple(sizes.values()), locate))
    return xr.Variable(tuple(sizes), indexing.MemoryCachedArray(indexing.CopyOnWriteArray(series)))
