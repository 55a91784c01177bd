"""A request, a meter or a price: from its file or address to its samples."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from http import HTTPStatus
from pathlib import Path

import numpy as np

from tclcore.arrays import BoolArray
from tclcore.errors import InputError, ServiceError
from tclcore.inputs.series.doubts import doubt_direction, without_unpublished
from tclcore.inputs.series.placing import Measure, table_samples
from tclcore.inputs.series.samples import Samples
from tclcore.inputs.series.unused import by_weekday, doubt_qualifiers, unused_columns, void_rows
from tclcore.inputs.services.download import Query, ReplyError, fetch, shown_address, usable_secret
from tclcore.reader.reading import Reading, counted, listed
from tclcore.reader.tables.formats import read_table
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.stamps import DAY
from tclcore.reader.times.table_times import TableTimes, read_times, require_time_columns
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
    times = read_times(
        table, require_time_columns(table), site.timezone, quantity.elapsed_unit, window.start.timestamp()
    )
    times = by_weekday(times)
    table = times.table
    columns = _columns(series, quantity, times.used, table)
    reading.note("column", " minus ".join(repr(column.name) for column in columns))
    measure, *subtracted = (quantity.measure(table, column) for column in columns)
    for other in subtracted:
        if other.energy != measure.energy:
            raise table.refusal(
                "one of the two columns is power and the other energy", "Choose columns of the same kind"
            )
        measure = replace(measure, values=measure.values - other.values, flaws=measure.flaws | other.flaws)
    measure = replace(measure, labels=series.labels, sparse=quantity.sparse, recorded=quantity.recorded)
    if getattr(series, "cumulative", None) and not measure.energy:
        raise table.refusal(
            "a running total must be an energy", f"Check {table.key('unit')} and {table.key('cumulative')}"
        )
    if quantity.recorded:
        measure = _with_dates(measure, times)
    elif quantity.sparse:
        measure = _with_failed_formulas(measure, columns[0], table)
    unused = unused_columns(table, [*times.used, *columns])
    times, measure, live = _heeding(unused, times, measure, window)
    if not (quantity.recorded or measure.tariff or subtracted):
        doubt_direction(table, columns[0], unused, np.where(live, measure.values, 0) * series.scale, series)
    samples = table_samples(times, measure, window, unused)
    if measure.tariff and times.wall.frame == "dated":
        samples = without_unpublished(samples, window, reading)
    return replace(samples, values=samples.values * series.scale + series.offset)


def _columns(series: SeriesSettings, quantity: Quantity, times: list[Column], table: Table) -> list[Column]:
    """The column of values, then the one to subtract if there is one."""
    minus = [table.column(series.minus_column, "minus_column")] if series.minus_column else []
    return [quantity.column(table, series.column, times + minus), *minus]


def _heeding(
    unused: list[Column], times: TableTimes, measure: Measure, window: Window
) -> tuple[TableTimes, Measure, BoolArray]:
    """Without the rows that the `unused` columns call off; and which of the others may concern the plan."""
    if unused:
        times.table.reading.note("not used", listed(column.name for column in unused))
    # The times are still on the writer's clock, which is less than a day from UTC.
    concerns = (times.wall.seconds > window.start.timestamp() - 2 * DAY) | (times.wall.frame != "dated")
    void = void_rows(times, unused, measure.values, concerns)
    times = replace(times, wall=replace(times.wall, clock=np.where(void, np.nan, times.wall.clock)))
    measure = replace(measure, values=np.where(void, np.nan, measure.values))
    if np.isnan(times.wall.seconds).all():
        raise times.table.reading.no_rows("every row is cancelled or void")
    live = concerns & ~np.isnan(measure.values)
    doubt_qualifiers(times, unused, live, events=measure.sparse and not measure.recorded)
    return times, measure, live


def _with_failed_formulas(measure: Measure, column: Column, table: Table) -> Measure:
    """Where a blank asks nothing, a spreadsheet's error must not pass for one."""
    failed = column.each(lambda cell: re.fullmatch(r"#.*[!?]", cell) and cell not in table.options.missing, bool)
    flaw = failed, column.cells, "Correct it, or leave the cell blank to ask nothing"
    return replace(measure, flaws=measure.flaws | {f"in {column.name!r} is a formula's error": flaw})


def _with_dates(measure: Measure, times: TableTimes) -> Measure:
    """Without the few values that have no time, as where a logger was cut off in the middle of a line."""
    table, timed = times.table, ~np.isnan(times.wall.seconds)
    # A report's own file may count from the start of its span, or give one day for all.
    if not hasattr(table.options, "elapsed_unit"):
        times.require_dates()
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
