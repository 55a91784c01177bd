"""A utility's export with a row for each meter and interval, as the mean load of each cohort's homes."""

from pathlib import Path

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray, IntArray
from tclcore.errors import InputError
from tclcore.inputs.devices.table import DeviceTable
from tclcore.inputs.series.doubts import doubt_sign, doubt_total
from tclcore.inputs.series.quantities import POWER
from tclcore.inputs.series.samples import used_between
from tclcore.reader.reading import Reading, counted, listed, show_duration
from tclcore.reader.tables.parts import files_in, tables_in
from tclcore.reader.tables.table import Source
from tclcore.reader.times.stamps import usual_spacing
from tclcore.settings.settle import MeteredSettings
from tclcore.settings.site import SiteSettings
from tclcore.window import Window

_LONGEST_INTERVAL = 3600
# A meter with more readings than this shows how long its intervals are.
_SHOWS_SPACING = 8
# With more than this share of its rows unusable or contradicted, a file has been misunderstood.
_MOST_FAULTY = 0.1
# More of the rows repeat a time than two copies of one series would explain.
_REPEATED_BY_MANY = 0.6
# An interval of a cohort is missing unless this share of its homes has a reading.
_LEAST_REPORTING = 0.5


def is_by_home(options: MeteredSettings, site: SiteSettings, reading: Reading) -> bool:
    """Whether the file has several rows for each time. If it cannot be read, the reader of one series says why."""
    if options.path is None:
        return False
    if options.columns or not options.path.is_file():
        return bool(options.columns) or options.path.is_dir()
    try:
        devices = DeviceTable(next(tables_in(options.path, Source(options, site, Reading("", "")))), ["device"])
        repeated = pd.Series(devices.times.seconds).dropna().duplicated().mean()
    except InputError:
        return False
    if "device" not in devices.columns and repeated > _REPEATED_BY_MANY:
        raise reading.refusal(
            "there are several rows for each time, and no column is named as the meter",
            f"Set {reading.key('columns')}.device to that column, or choose one series with {reading.key('where')}",
        )
    return "device" in devices.columns and repeated > _MOST_FAULTY


class _Readings:
    """The usable rows, in 12 bytes each."""

    def __init__(self, path: Path, source: Source, span: Window) -> None:
        self.meters: dict[str, int] = {}
        self.parts: list[tuple[IntArray, IntArray, FloatArray]] = []
        reading, forms = source.reading, set()
        rows = unusable = 0
        for file in files_in(path):
            reading.origin = str(file)
            for table in tables_in(file, source):
                devices = DeviceTable(table, ["device"])
                forms.add(self._add(devices, span))
                rows += len(table)
                unusable += int(devices.unusable.sum())
        reading.origin = str(path)
        flaws = reading.listed_flaws()
        if unusable > _MOST_FAULTY * rows:
            raise reading.refusal(f"too many rows cannot be used: {flaws}", "Correct them, or say how to read them")
        if unusable:
            reading.warn(f"rows left out: {flaws}.")
        if len(forms) > 1:
            raise reading.refusal("it mixes power with energy, or starts with ends", "Give all readings in one form")
        self.energy, self.at_end = forms.pop() if forms else (False, False)

    def _add(self, devices: DeviceTable, span: Window) -> tuple[bool, bool]:
        """Returns whether the table's readings are energies, and whether their times are ends."""
        devices.require("device")
        table, seconds = devices.table, devices.instants() - span.start.timestamp()
        columns = POWER.columns(table, [devices.columns["device"], *devices.times.used])
        measure = POWER.read(table, columns)
        for flaw, column in zip(measure.flaws, columns, strict=True):
            devices.flag(flaw.rows, "a reading that is not a number", column)
        codes, names = pd.factorize(devices.ids())
        meter = np.array([self.meters.setdefault(name, len(self.meters)) for name in names], np.int32)[codes]
        within = (seconds >= 0) & (seconds <= span.steps * span.step_seconds)
        kept = within & ~devices.unusable & np.isfinite(measure.values)
        values = measure.values[kept].astype(np.float32)
        self.parts.append((meter[kept], seconds[kept].round().astype(np.int32), values))
        return measure.energy, devices.at_end and not table.setting("cumulative")

    def table(self, reading: Reading) -> tuple[np.ndarray, IntArray]:
        """The readings indexed [meter, interval], NaN where there is none, and the times [s] that label them."""
        counts = pd.concat([pd.Series(seconds).value_counts() for _, seconds, _ in self.parts] or [pd.Series()])
        counts = counts.groupby(level=0).sum()
        # A few stray times must not set the interval.
        usual = counts.index[counts >= counts.max() / 100].to_numpy(float)
        step = round(usual_spacing(usual))
        if not 60 <= step <= _LONGEST_INTERVAL:
            cause = f"its readings are {show_duration(step)} apart" if step else "it has no readings near the events"
            raise reading.refusal(cause, "Give a row for each meter and interval of 1 to 60 minutes, around the events")
        origin = int(counts.idxmax() - (counts.idxmax() - counts.index[0]) // step * step)
        times = np.arange(origin, counts.index[-1] + 1, step)
        table = np.full((len(self.meters), len(times)), np.nan, np.float32)
        unused = 0
        while self.parts:
            meter, seconds, values = self.parts.pop(0)
            even = (seconds - origin) % step == 0
            cell, values = (meter[even], (seconds[even] - origin) // step), values[even]
            replaced = np.abs(table[cell] - values) > 0
            table[cell] = values
            unused += int((~even).sum() + (replaced | (table[cell] != values)).sum())
        cause = f"{counted(unused, 'row')} lie between the intervals, or have a later row for their meter and time"
        if unused > _MOST_FAULTY * counts.sum():
            raise reading.refusal(cause, f"If a column tells them apart, choose rows with {reading.section}.where")
        if unused:
            reading.warn(f"{cause}, and are left out.")
        return table, times


def read_home_meters(
    options: MeteredSettings, site: SiteSettings, span: Window, cohort_of: pd.Series | None, reading: Reading
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The mean power of a home [MW], and the number of homes that are between their first reading and their last.

    Both have a row for each interval in `span`, by its start (UTC), and a column for each value of `cohort_of`, which
    is indexed by meter. Without that there is one column.
    """
    assert options.path is not None
    readings = _Readings(options.path, Source(options, site, reading), span)
    table, times = readings.table(reading)
    step = int(times[1] - times[0])
    names = pd.Index(list(readings.meters))
    codes, labels = pd.factorize(pd.Series(0, names) if cohort_of is None else cohort_of.reindex(names), sort=True)
    if strangers := [name for name in names[codes < 0] if name]:
        cause = f"{counted(len(strangers), 'meter')} not in the roster: {listed(strangers)}"
        if not len(labels):
            raise reading.refusal(f"it has {cause}", "Give the roster the meters' own ids")
        reading.warn(f"left out {cause}.")
    if readings.energy and options.cumulative is None:
        for load in table[:: len(table) // 5 + 1]:
            doubt_total(load, reading)
    if slow := sum(_to_intervals(load, step, readings, bool(options.cumulative)) for load in table):
        reading.warn(
            f"{counted(slow, 'meter')} read less often than every {show_duration(step)}; each reading is spread over "
            "its time, or left out if that is more than an hour."
        )
    means, homes = zip(*(_cohort_mean(table[codes == code]) for code in range(len(labels))), strict=True)
    read = sum(np.count_nonzero(~np.isnan(table[row])) for row in np.flatnonzero(codes >= 0))
    if (due := int(np.sum(homes))) > read:
        reading.warn(f"{due - read:,} of {due:,} readings are missing, and the other homes stand in for them.")
    negative = np.array([np.nansum(load) < 0 for load in table]) & (codes >= 0)
    if 0 < negative.sum() < (codes >= 0).sum():
        reading.warn(f"some meters count with the opposite sign, or their homes export: {listed(names[negative])}.")
    power = np.column_stack(means) * (3600 / step if readings.energy else 1) * options.scale + options.offset
    doubt_sign(power, reading)
    starts = span.start + pd.to_timedelta(times - step * readings.at_end, unit="s")
    return pd.DataFrame(power, starts, labels), pd.DataFrame(np.column_stack(homes), starts, labels)


def _to_intervals(load: FloatArray, step: int, readings: _Readings, cumulative: bool) -> bool:
    """Turn one meter's readings into a value for each interval, in place. Returns whether its own are longer."""
    known = np.flatnonzero(~np.isnan(load))
    stride = int(np.gcd.reduce(np.diff(known))) if len(known) > _SHOWS_SPACING else 1
    if cumulative and known.size:
        load[known] = np.where(np.diff(known, append=-1) == stride, used_between(load[known]), np.nan)
    if stride * step > _LONGEST_INTERVAL:
        load[:] = np.nan
    elif stride > 1:
        covered = known[:, None] + np.arange(stride) * (-1 if readings.at_end else 1)
        load[covered.clip(0, len(load) - 1)] = load[known, None] / (stride if readings.energy else 1)
    return stride > 1


def _cohort_mean(table: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean of the homes that are enrolled in each interval, and their number. `table` is overwritten.

    A home that misses a reading counts as far from the others as it usually is, so that a large one leaves no dip.
    """
    known = ~np.isnan(table)
    enrolled = np.logical_or.accumulate(known, axis=1) & np.logical_or.accumulate(known[:, ::-1], axis=1)[:, ::-1]
    reporting, homes = known.sum(axis=0), enrolled.sum(axis=0)
    table[~known] = 0
    total = table.sum(axis=0, dtype=float)
    mean = total / np.maximum(reporting, 1)
    usual = (table.sum(axis=1, dtype=float) - np.einsum("ht,t", known, mean)) / np.maximum(known.sum(axis=1), 1)
    # Were every home to report, these terms would cancel.
    absent = np.einsum("ht,h", enrolled, usual) / np.maximum(homes, 1)
    present = np.einsum("ht,h", known, usual) / np.maximum(reporting, 1)
    return np.where(reporting > _LEAST_REPORTING * homes, mean - present + absent, np.nan), homes.astype(float)
