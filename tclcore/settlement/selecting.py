"""A Dataset in which `sel(method="regression")` selects a method.

To xarray itself that keyword is the way to match inexact labels, so it would select nothing, and say nothing.
"""

from typing import Any

import xarray as xr

_WAYS_TO_MATCH = (None, "nearest", "pad", "ffill", "backfill", "bfill")


class _SelectsMethods:
    __slots__ = ()

    def sel(
        self, indexers: Any = None, method: Any = None, tolerance: Any = None, drop: bool = False, **named: Any
    ) -> Any:
        plain = super().sel  # type: ignore[misc]
        if isinstance(method, str | None) and method in _WAYS_TO_MATCH:
            return plain(indexers, method, tolerance, drop, **named)
        return plain({**(indexers or {}), **named, "method": method}, drop=drop)


class SettlementArray(_SelectsMethods, xr.DataArray):
    __slots__ = ()


class Settlement(_SelectsMethods, xr.Dataset):
    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        return SettlementArray(found) if isinstance(found, xr.DataArray) else found
