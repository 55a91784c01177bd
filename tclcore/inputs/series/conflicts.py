"""Two values for one time, and the column that tells their series apart."""

import json
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.reader.tables.cells import Kind
from tclcore.reader.tables.headings import words
from tclcore.reader.tables.table import Column, Table

_MOST_KEYS = 3
_KEY_WORDS = {
    *("station", "site", "location", "city", "region", "area", "zone", "country", "node", "pnode", "point", "hub"),
    *("meter", "feeder", "series", "respondent", "authority", "id", "name"),
}


def series_keys(table: Table, times: FloatArray, rows: tuple[int, int], others: Sequence[Column]) -> list[Column]:
    """The fewest columns that leave one row for each of the `times`, beginning with one in which two `rows` differ.

    A column that only describes the rows, like the state of the sky, comes after one named as a key.
    """
    codes = {column: pd.factorize(column.cells)[0] for column in table.columns if column not in others}
    groups = pd.factorize(times, use_na_sentinel=False)[0]
    series = int(np.bincount(groups[~np.isnan(times)]).max())
    # Measurements and row numbers part the rows as well as any key, but take far more values than there are series.
    codes = {
        column: own
        for column, own in codes.items()
        if (own.max() + 1 < 0.9 * len(table) or len(table) == series)
        and (column.kind is not Kind.NUMBER or own.max() < 2 * series or _named_as_key(column))
    }
    keys: list[Column] = []
    while len(keys) < _MOST_KEYS:
        parted = {column: pd.factorize(groups * (own.max() + 1) + own)[0] for column, own in codes.items()}
        useful = [c for c in codes if parted[c].max() > groups.max() and (keys or np.ptp(codes[c][list(rows)]))]
        if not useful:
            break
        # Among equals the first is taken, since tables put their keys before their remarks.
        best = max(useful, key=lambda c: (_named_as_key(c), parted[c].max(), c.kind is Kind.TEXT))
        keys, groups = [*keys, best], parted[best]
    return keys


def _named_as_key(column: Column) -> bool:
    return bool(_KEY_WORDS.intersection(words(column.name)[-1:]))


def shown_keys(keys: Sequence[Column], row: int) -> str:
    return ", ".join(f"{key.name[:100]} = {key.cells[row].strip()[:100]!r}" for key in keys)


def as_where(keys: Sequence[Column], row: int) -> str:
    """A value for the `where` setting that keeps the series of `row`."""
    pairs = (
        (json.dumps(text[:100], ensure_ascii=False) for text in (key.name, key.cells[row].strip())) for key in keys
    )
    return f"{{ {', '.join(map(' = '.join, pairs))} }}"
