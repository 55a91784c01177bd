"""A request, a meter or a price: from its file or address to its samples."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.errors import InputError
from tclcore.inputs.download import content_or_path, shown_address
from tclcore.inputs.series.doubts import doubt_direction, without_unpublished
from tclcore.inputs.series.placing import Placer
from tclcore.inputs.series.quantities import Flaw, Quantity
from tclcore.inputs.series.samples import Samples
from tclcore.inputs.series.unused import by_weekday, doubt_qualifiers, void_rows
from tclcore.reader.reading import DAY, Reading, counted, listed
from tclcore.reader.tables.cells import Kind
from tclcore.reader.tables.formats import read_table
from tclcore.reader.tables.table import Source
from tclcore.reader.times.wall import Times, read_times
from tclcore.settings.series import SeriesSettings, SourceSettings
from tclcore.settings.site import SiteSettings
from tclcore.window import Window


def start_reading(series: SourceSettings, section: str) -> Reading:
    if not series.given:
        raise InputError(f"There is no {section} to read.\nSet {section}.path or {section}.url.")
    return Reading(shown_address(series.url) if series.url else str(series.path), section)


def read_samples(
    series: SeriesSettings, quantity: Quantity, site: SiteSettings, window: Window, reading: Reading, token: str | None
) -> Samples:
    """The series after `minus_column`, `scale` and `offset`. `token` is by default from the environment."""
    file = content_or_path(series, token, reading)
    table = read_table(file, Source(series, site, reading), partial(quantity.columns, others=[]))
    times = by_weekday(read_times(table, window.start.timestamp()))
    table, events = times.table, quantity.sparse and not quantity.recorded
    columns = quantity.columns(table, times.used)
    measure, column = quantity.read(table, columns), columns[0]
    if quantity.recorded:
        _drop_undated(times, measure.values)
    elif events:
        # Where a blank asks nothing, a spreadsheet's error must not pass for one.
        failed = column.each(lambda cell: re.fullmatch(r"#.*[!?]", cell) and cell not in series.missing, bool)
        remedy = "Correct it, or leave the cell blank to ask nothing"
        measure.flaws.append(Flaw(failed, column.cells, f"in {column.name!r} is a formula's error", remedy))
    if unused := [other for other in table.unused([*times.used, *columns]) if other.kind is not Kind.MISSING]:
        reading.note("not used", listed(other.name for other in unused))
    # The times are still on the writer's clock, which is less than a day from UTC.
    near = (times.seconds > window.start.timestamp() - 2 * DAY) | (times.frame != "dated")
    void = void_rows(times, unused, measure.values, near)
    times.clock = np.where(void, np.nan, times.clock)
    measure.values[void] = np.nan
    if np.isnan(times.seconds).all():
        raise reading.no_rows("every row is cancelled or void")
    live = near & ~np.isnan(measure.values)
    doubt_qualifiers(times, unused, live, events=events)
    if not (quantity.recorded or quantity.tariff or series.minus_column):
        doubt_direction(table, column, unused, np.where(live, measure.values, 0))
    samples = Placer(times, quantity, measure, window, unused).samples()
    if quantity.tariff and times.frame == "dated":
        samples = without_unpublished(samples, window, reading)
    return replace(samples, values=samples.values * series.scale + series.offset)


def _drop_undated(times: Times, values: FloatArray) -> None:
    """Blank the few `values` that have no time, as where a logger was cut off in the middle of a line."""
    table, timed = times.table, ~np.isnan(times.seconds)
    # A report's own file may count from the start of its span, or give one day for all.
    if not hasattr(table.options, "elapsed_unit"):
        times.require_dates()
    stray = np.flatnonzero(~timed & ~np.isnan(values))
    if 0 < stray.size <= max(1, timed.sum() / 20):
        values[stray] = np.nan
        table.reading.warn(
            f"{counted(stray.size, 'row')} with no date and time left out, from {table.place(stray[0])}."
        )
