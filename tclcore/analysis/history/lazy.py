"""Series that stay in their plan files until their values are asked for."""

import json
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from tclcore.archive.extracts import Extract
from tclcore.archive.files import read_extract
from tclcore.archive.index import Entry
from tclcore.arrays import FloatArray, IntArray

#: From the indices on each axis to each cell's entry (−1 for none) and its seconds since that plan's start.
Locator = Callable[..., tuple[IntArray, IntArray]]


@lru_cache(maxsize=64)
def group_index(settings: str, group: str | None) -> int | None:
    """Where archived settings have the group of this name; with no name, their first group that is outdoors."""
    for index, each in enumerate(json.loads(settings)["fleet"]):
        if each["name"] == group or (group is None and each["ambient"] is None):
            return index
    return None


def series_in(plan: Extract, name: str, group: str | None = None) -> FloatArray:
    """Empty if the plan has no such series."""
    values = plan.values.get(name, np.empty(0))
    if values.ndim == 1:
        return values
    index = group_index(plan.attrs["settings"], group)
    return np.empty(0) if index is None else values[index]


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
                until = entry.start + pd.Timedelta(seconds=seconds[cells].max() + 1)
                series = series_in(read_extract(entry.path, until), self.name, self.group)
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
