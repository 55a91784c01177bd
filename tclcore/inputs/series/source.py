"""A request, a meter or a price: from its file or address to its samples."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from tclcore.errors import InputError
from tclcore.inputs.download import content_or_path, shown_address
from tclcore.inputs.series.doubts import doubt_direction, without_unpublished
from tclcore.inputs.series.intervals import holds_durations
from tclcore.inputs.series.placing import Placer
from tclcore.inputs.series.quantities import Flaw, Quantity
from tclcore.inputs.series.samples import Samples
from tclcore.inputs.series.unused import by_weekday, doubt_qualifiers, void_rows
from tclcore.reader.reading import DAY, Reading, counted, listed
from tclcore.reader.tables.formats import read_table
from tclcore.reader.tables.table import Source
from tclcore.reader.times.wall import read_times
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
        # A report's own file may count from the start of its span, or give one day for all.
        if not hasattr(series, "elapsed_unit"):
            times.require_dates()
    elif events:
        # Where a blank asks nothing, a spreadsheet's error must not pass for one.
        failed = column.each(lambda cell: re.fullmatch(r"#.*[!?]", cell) and cell not in series.missing, bool)
        remedy = "Correct it, or leave the cell blank to ask nothing"
        measure.flaws.append(Flaw(failed, column.cells, f"in {column.name!r} is a formula's error", remedy))
    used = [*times.used, *columns, *filter(holds_durations, table.columns)]
    if unused := [other for other in table.unused(used) if other.sample]:
        reading.note("not used", listed(other.name for other in unused))
    # The times are still on the writer's clock, which is less than a day from UTC.
    near = (times.seconds > window.start.timestamp() - 2 * DAY) | (times.frame != "dated")
    if blank := int((np.isnan(measure.values) & ~np.isnan(times.seconds)).sum()):
        reading.note("missing", f"{counted(blank, 'row')} with no value")
    void = void_rows(times, unused, measure.values, near)
    if (void | np.isnan(times.seconds)).all():
        raise reading.no_rows("every row is cancelled or void")
    measure.values[void] = np.nan
    # In a series with no ends, the time of a void row still ends the row before.
    if events or times.ends:
        times.clock = np.where(void, np.nan, times.clock)
    live = near & ~np.isnan(measure.values)
    doubt_qualifiers(table, unused, live, events=events, profile=times.frame == "daily")
    if not (quantity.recorded or quantity.tariff or series.minus_column):
        doubt_direction(table, column, unused, np.where(live, measure.values, 0))
    samples = Placer(times, quantity, measure, window, unused).samples()
    if quantity.tariff and times.frame == "dated":
        samples = without_unpublished(samples, window, reading)
    return replace(samples, values=samples.values * series.scale + series.offset)
