"""The events to settle: those of a file, and those that the site's plans were asked for."""

from functools import partial

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.inputs.series.quantities import POWER, Measure, Quantity, numeric_columns
from tclcore.inputs.series.source import read_samples, start_reading
from tclcore.inputs.series.steps import judge_faults
from tclcore.pipeline.operator_events import known_events
from tclcore.reader.reading import NoRowsError, Reading, show_time
from tclcore.reader.tables.headings import units_in
from tclcore.reader.tables.table import Column, Table
from tclcore.settings.series import PowerSettings
from tclcore.settings.site import SiteSettings
from tclcore.settings.units import power_unit
from tclcore.settlement.calendar import DAY, HOUR, StatedEvent
from tclcore.settlement.sources import Sources
from tclcore.window import Window

# Stands in for the column of power, in a file that lists only times.
_NO_POWER = "no power"


def _joined(starts: FloatArray, lengths: FloatArray, power: FloatArray | float) -> list[StatedEvent]:
    """Rows [Unix s, s, MW] that follow on one another are one event, unless they ask for opposite things."""
    rows = pd.DataFrame({"start": starts, "end": starts + lengths, "energy": power * lengths / 3600})
    apart = (rows.start > rows.end.shift() + 1) | (rows.energy * rows.energy.shift() < 0)
    return [
        StatedEvent(
            pd.Timestamp(round(event.start.min()), unit="s", tz="UTC"),
            pd.Timestamp(round(event.end.max()), unit="s", tz="UTC"),
            event.energy.sum(min_count=1),
        )
        for _, event in rows.groupby(apart.cumsum())
    ]


def _read_events(options: PowerSettings, site: SiteSettings, span: Window, reading: Reading) -> list[StatedEvent]:
    """Each row that has a start and an end. Where the file gives a power, a row with none or with 0 is no event.

    A daily profile is repeated over `span`.
    """
    # It stays empty unless the file proves to list only times.
    stand_ins: list[Column] = []

    def column(table: Table, times: list[Column]) -> Column:
        if options.unit or any(units_in(each.name, power_unit) or each.units for each in numeric_columns(table, times)):
            return POWER.find(table, times)
        stand_ins.append(Column(_NO_POWER, np.full(len(table), "1", object)))
        return stand_ins[-1]

    def measure(table: Table, found: Column) -> Measure:
        return Measure(np.ones(len(table))) if found in stand_ins else POWER.measure(table, found)

    read = partial(read_samples, options, Quantity(column, measure, sparse=True), site, token=None)
    try:
        # The reader doubts only the rows near its window, so the first reading is to find where they lie.
        times = read(span, Reading(reading.origin, reading.section)).times
    except NoRowsError:
        return []
    span = Window(pd.Timestamp(times[0] - 1, unit="s", tz="UTC"), 3600, int(times[-1] - times[0]) // 3600 + 1)
    samples = read(span, reading)
    judge_faults(samples, span, reading, refuse=True)
    if stand_ins and not samples.ended:
        raise reading.refusal("it does not say when the events end", "Give columns named start and end")
    asked = np.nan_to_num(samples.values) != 0
    starts = samples.times - samples.spans * (samples.labels == "end")
    events = _joined(starts[asked], samples.spans[asked], np.nan if stand_ins else samples.values[asked])
    for event in events:
        if event.end - event.start > DAY:
            raise reading.refusal(
                f"the event at {show_time(event.start.timestamp())} lasts more than a day",
                f"List only the events, or choose their rows with {reading.section}.where",
            )
    return events


def stated_events(sources: Sources, span: Window, warnings: list[str]) -> list[StatedEvent]:
    """The events of the file that was given, or else of the site's request."""
    request = sources.settings.request
    if request.source == "openadr" and not sources.events:
        known = known_events(sources.settings)
        return list(map(StatedEvent, known.start, known.end, known.power * ((known.end - known.start) / HOUR)))
    is_list = bool(request.path or request.url) and request.gaps == "free"
    if not (sources.events or is_list):
        return []
    options = sources.events or request
    reading = start_reading(options, "events" if sources.events else "request")
    events = _read_events(options, sources.settings.site, span, reading)
    warnings += reading.warnings
    deviation = sources.events or request.kind == "deviation"
    return events if deviation else [event._replace(asked=np.nan) for event in events]


def planned_events(asked: pd.Series) -> list[StatedEvent]:
    """The stretches in which plans were `asked` for a deviation [MW], which is indexed by their steps."""
    seconds = asked.index.as_unit("s").asi8.astype(float)
    gaps = np.diff(seconds, prepend=-np.inf, append=np.inf)
    kept = asked.abs().to_numpy() > 1e-6
    return _joined(seconds[kept], np.minimum(gaps[:-1], gaps[1:])[kept], asked.to_numpy(float)[kept])


def merged(first: list[StatedEvent], others: list[StatedEvent]) -> list[StatedEvent]:
    """All of the `first`, and those `others` that overlap none of them, in order."""
    new = [other for other in others if not any(other.start < each.end and each.start < other.end for each in first)]
    return sorted([*first, *new])
