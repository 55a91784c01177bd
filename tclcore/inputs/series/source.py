"""A request, a meter or a price: from its file or address to its samples."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from http import HTTPStatus
from pathlib import Path

import numpy as np

from tclcore.errors import InputError, ServiceError
from tclcore.inputs.series.placing import Measure, require_time_columns, table_samples
from tclcore.inputs.series.samples import Samples
from tclcore.inputs.services.download import Query, ReplyError, fetch, shown_address, usable_secret
from tclcore.reader.reading import Reading, counted
from tclcore.reader.tables.cells import distinct
from tclcore.reader.tables.formats import read_table
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.choice import how_to_state_times
from tclcore.reader.times.wall import WallTimes, read_wall_times
from tclcore.settings.series import SeriesSettings, SourceSettings
from tclcore.settings.site import SiteSettings
from tclcore.window import Window


@dataclass(frozen=True)
class Quantity:
    """How to find one kind of series in a table, and how to take its rows."""

    column: Callable[[Table, str | None, list[Column]], Column]
    """From the table, the name in the settings, and the columns that are something else."""
    measure: Callable[[Table, Column], Measure]
    sparse: bool = False
    """Whether the rows may leave times out."""
    recorded: bool = False
    """Whether it is a record of the past, in which each row has a date and a damaged one is only left out."""
    elapsed_unit: str | None = None


def start_reading(series: SourceSettings, section: str) -> Reading:
    if not series.given:
        raise InputError(f"There is no {section} to read.\nSet {section}.path or {section}.url.")
    return Reading(shown_address(series.url) if series.url else str(series.path), section)


def read_samples(
    series: SeriesSettings, quantity: Quantity, site: SiteSettings, window: Window, reading: Reading, token: str | None
) -> Samples:
    """The series after `minus_column`, `scale` and `offset`. `token` is by default from the environment."""
    source = content_or_path(series, token, reading)
    table = read_table(source, series, site, reading, partial(_columns, series, quantity, []))
    times = require_time_columns(table)
    columns = _columns(series, quantity, times.used, table)
    reading.note("column", " minus ".join(repr(column.name) for column in columns))
    measure, *subtracted = (quantity.measure(table, column) for column in columns)
    for other in subtracted:
        if other.energy != measure.energy:
            raise table.refusal(
                "one of the two columns is power and the other energy", "Choose columns of the same kind"
            )
        measure = replace(measure, values=measure.values - other.values, flaws=measure.flaws | other.flaws)
    wall = read_wall_times(table, times, quantity.elapsed_unit, window.start.timestamp())
    measure = replace(measure, labels=series.labels, sparse=quantity.sparse)
    if quantity.recorded:
        measure = _with_dates(measure, wall, table)
    elif quantity.sparse:
        measure = _with_failed_formulas(measure, columns[0], table)
    samples = table_samples(table, times, wall, measure, window, site.timezone)
    return replace(samples, values=samples.values * series.scale + series.offset)


def _columns(series: SeriesSettings, quantity: Quantity, times: list[Column], table: Table) -> list[Column]:
    """The column of values, then the one to subtract if there is one."""
    minus = [table.column(series.minus_column, "minus_column")] if series.minus_column else []
    return [quantity.column(table, series.column, times + minus), *minus]


def _with_failed_formulas(measure: Measure, column: Column, table: Table) -> Measure:
    """Where a blank asks nothing, a spreadsheet's error must not pass for one."""
    codes, texts = distinct(column.cells)
    failed = [
        text.startswith("#") and text.endswith(("!", "?")) and text not in table.options.missing for text in texts
    ]
    flaw = np.array(failed)[codes], column.cells, "Correct it, or leave the cell blank to ask nothing"
    return replace(measure, flaws=measure.flaws | {f"in {column.name!r} is a formula's error": flaw})


def _with_dates(measure: Measure, wall: WallTimes, table: Table) -> Measure:
    """Without the few values that have no time, as where a logger was cut off in the middle of a line."""
    if wall.frame != "dated":
        raise table.refusal("the times have no date", how_to_state_times(table))
    timed = ~np.isnan(wall.seconds)
    stray = ~timed & ~np.isnan(measure.values)
    if not 0 < stray.sum() <= max(1, timed.sum() / 20):
        return measure
    place = table.place(int(np.argmax(stray)))
    table.reading.warn(f"{counted(int(stray.sum()), 'row')} with no date and time left out, from {place}.")
    return replace(measure, values=np.where(stray, np.nan, measure.values))


def content_or_path(series: SourceSettings, token: str | None, reading: Reading) -> bytes | Path:
    """What the source's address answers, or else its path. `token` is by default from the environment."""
    if not series.url:
        assert series.path is not None
        return series.path
    variable = f"TCLPLAN_{reading.section.upper()}_TOKEN"
    token = usable_secret(token or os.environ.get(variable), variable)
    query = Query(series.url, secret=token, roaming=True)
    if token and series.token_parameter:
        query = replace(query, parameters={series.token_parameter: token})
    elif token:
        header = {series.token_header: token} if series.token_header else {"Authorization": f"Bearer {token}"}
        query = replace(query, headers=header)

    def without_token(body: bytes) -> bytes:
        # Some services repeat the query in their reply, from where a message could quote it.
        return body.replace(token.encode(), b"*" * len(token)) if len(token) >= 8 else body

    try:
        return fetch(query, series, reading, without_token)
    except ReplyError as error:
        if error.status == HTTPStatus.NO_CONTENT:
            return b""
        remedy = (
            f"Check {variable}" if error.status in (401, 403) else f"Check {reading.section}.url, or try again later"
        )
        raise ServiceError(f"The {reading.section} could not be downloaded from {error}.\n{remedy}.") from None
