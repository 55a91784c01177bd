"""How long each cohort's machines ran, from a vendor's reports by cohort or by device."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.inputs.devices.growing import GrowingSource
from tclcore.inputs.devices.runs import read_runs
from tclcore.inputs.devices.table import DeviceTable
from tclcore.inputs.download import content_or_path
from tclcore.inputs.roster import cohort_of, lone_group, read_roster
from tclcore.inputs.series.intervals import FOR_GOOD, layered, stated_lengths
from tclcore.inputs.series.source import start_reading
from tclcore.reader.reading import Reading, counted, listed, show_duration, show_span, show_time
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Source, Table
from tclcore.settings.root import Settings

# Rows up to this long before the span [s] are read too, since their spacing shows how long a row lasts.
_MARGIN = 3 * 3600
# Vendors round, so a run time may pass its interval a little.
_MOST_DUTY = 1.05


@dataclass(frozen=True)
class Runtime:
    rows: pd.DataFrame
    """In order of time: `group` (its name), `cohort`, `start` and `end` (UTC), the `duty` (the share of the interval
    that the machines ran) and the number of `devices` that it is the mean of. A gap has no row."""
    warnings: tuple[str, ...]
    reading: Reading


def read_runtime(
    settings: Settings,
    start: pd.Timestamp,
    end: pd.Timestamp,
    *,
    cache_dir: Path | None = None,
    token: str | None = None,
) -> Runtime:
    """What `[runtime]` has of the intervals that lie between `start` and `end`, however little.

    With a `cache_dir`, a new process too passes over the older rows. `token` is by default from the environment.
    """
    reading = start_reading(settings.runtime, "runtime")
    since = start.timestamp() - _MARGIN
    source = Source(settings.runtime, settings.site, reading)
    growing = GrowingSource(source, partial(_parse, settings), cache_dir, since)
    groups = [(group.name, group.kind, group.cohorts, group.control) for group in settings.fleet]
    parts = growing.rows(content_or_path(settings.runtime, token, reading), (groups, settings.roster.path is None))
    reports = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["time", "run"], dtype=float)
    if blank := int(reports.run[reports.time.between(start.timestamp(), end.timestamp())].isna().sum()):
        reading.note("missing", f"{counted(blank, 'row')} with no usable run time")
    reports = reports[reports.time.between(since, end.timestamp() + _MARGIN) & reports.run.notna()]
    rows = pd.DataFrame(columns=["start", "group", "cohort", "end", "duty", "devices"], dtype=float)
    if len(reports) and len(reports := _with_duty(_latest(reports, settings, reading), settings, reading)):
        rows = _by_cohort(reports)
    rows = rows[(rows.start >= start.timestamp()) & (rows.end <= end.timestamp())]
    if len(rows):
        reading.note("coverage", show_span(rows.start.min(), rows.end.max()))
    reading.note("rows", f"{len(rows):,} by cohort and interval")
    rows = rows[["group", "cohort", "start", "end", "duty", "devices"]].astype({"cohort": int}).reset_index(drop=True)
    rows["group"] = np.array([group.name for group in settings.fleet], dtype=object)[rows.group.to_numpy(int)]
    for side in ("start", "end"):
        rows[side] = pd.to_datetime(rows[side].to_numpy(int), unit="s", utc=True).as_unit("us")
    return Runtime(rows, tuple(reading.warnings), reading)


def _parse(settings: Settings, table: Table) -> pd.DataFrame:
    """A table's reports. Their `run` is NaN where they cannot be used, and their `cohort` where the roster tells it."""
    devices = DeviceTable(table, ("runtime", "device", "cohort", "devices", "group"), settings.fleet)
    by_device = "device" in devices.columns and "devices" not in devices.columns
    if not by_device:
        devices.require("cohort", "devices", more=", nor for 'device'")
    if (runs := read_runs(devices, settings.runtime.unit)) is None:
        raise devices.lacks("runtime")
    starts = devices.instants()
    lengths = stated_lengths(devices.times, starts)
    groups = devices.groups(-1 if by_device else lone_group(settings.fleet))
    rows = pd.DataFrame({"time": starts, "at_end": devices.at_end, "group": groups, "direction": runs.direction})
    rows["length"] = np.nan if lengths is None else np.where(np.isinf(lengths), np.nan, lengths)
    rows["cohort"] = np.nan if by_device and settings.roster.path else devices.cohorts(groups, needed=not by_device)
    rows["device"] = pd.Series(devices.ids() if by_device else "", rows.index, object)
    rows["devices"] = 1.0 if by_device else read_numbers(table, devices.columns["devices"]).values
    devices.flag(~(rows.devices.to_numpy() >= 0) & ~np.isnan(runs.any_stage), "no number of devices", "devices")
    rows["run"] = np.where(devices.unusable | (rows.devices == 0), np.nan, runs.any_stage)
    rows["shares"] = runs.shares
    rows["unit_stated"] = runs.unit is not None
    if np.isnan(runs.any_stage).all():
        table.reading.warn("it has rows, but no run time in any of them.")
    table.reading.note("unit", runs.unit or "seconds, by default")
    return rows[rows.time.notna()]


def _latest(reports: pd.DataFrame, settings: Settings, reading: Reading) -> pd.DataFrame:
    """With each device in its cohort, and one report a time: a later one corrects an earlier."""
    if (reports.device != "").any():
        reports = _enrolled(reports, settings, reading)
    reports = reports.assign(reporter=reports.groupby(["device", "group", "cohort"]).ngroup())
    reports = reports.sort_values(["reporter", "time"])
    again = reports.duplicated(["reporter", "time"], keep="last")
    if (corrected := int((again & (np.diff(reports.run, append=np.inf) != 0)).sum())) > 0.1 * len(reports):
        reading.warn(
            f"{counted(corrected, 'row')} are followed by another run time for the same cohort or device and time, and "
            "the last counts; if a column tells them apart, choose rows with runtime.where."
        )
    return reports[~again]


def _enrolled(reports: pd.DataFrame, settings: Settings, reading: Reading) -> pd.DataFrame:
    """With the group and cohort of the roster, where a row gives none of its own."""
    codes, names = pd.factorize(reports.device)
    open_rows = reports.cohort.isna().to_numpy()
    lone = lone_group(settings.fleet)
    if settings.roster.path:
        roster = read_roster(settings).reindex(names)
        groups = pd.Index([group.name for group in settings.fleet]).get_indexer(roster.group)[codes]
        cohorts = roster.cohort.to_numpy(float)[codes]
    else:
        groups = np.where(reports.group < 0, -1 if lone is None else lone, reports.group)
        draws = np.array([[cohort_of(name, group.cohorts) for name in names] for group in settings.fleet])
        cohorts = draws[groups, codes]
        if open_rows.any():
            reading.warn("roster.path is not set, so each device is taken to be where `tclplan enrol` would put it.")
    groups = np.where(open_rows | (reports.group < 0), groups, reports.group)
    if (unknown := groups < 0).any():
        strangers = names[np.unique(codes[unknown])]
        reading.warn(f"{counted(len(strangers), 'device')} left out as not in the roster: {listed(strangers)}.")
    return reports.assign(group=groups, cohort=np.where(open_rows, cohorts, reports.cohort))[~unknown]


def _spacing(reports: pd.DataFrame) -> FloatArray:
    """Of each reporter's rows [s]. Gaps only lengthen it, so the shorter distances count, or else the others' do."""
    distances = (reports.time.diff().where(reports.reporter.diff() == 0) / 30).round() * 30
    own = distances.where(distances > 0).groupby(reports.reporter)
    spacing = own.quantile(0.2, interpolation="lower").where(own.count() >= 8)
    return spacing.reindex(reports.reporter).fillna(distances[distances > 0].quantile(0.2, "lower")).to_numpy()


def _with_duty(reports: pd.DataFrame, settings: Settings, reading: Reading) -> pd.DataFrame:
    stated = settings.runtime.interval_minutes
    length = 60.0 * stated if stated else np.where(reports.length.isna(), _spacing(reports), reports.length)
    # A cooling group's furnace draws none of its power.
    contrary = np.array([-1 if group.kind == "heating" else 1 for group in settings.fleet])[reports.group.to_numpy(int)]
    run = reports.run.where(reports.direction != contrary, 0.0)
    if reports.run.any() and not run.any():
        reading.warn("every run time is of the other season, and counts as none; check fleet.kind.")
    reports = reports.assign(length=length, duty=run / np.where(reports.shares, 1, length))
    if reports.length.isna().any():
        reading.warn("it has only one time, so the length of its interval is unknown; set runtime.interval_minutes.")
    elif len(reports):
        reading.note("step", show_duration(reports.length.median()))
    if (over := reports.duty > _MOST_DUTY).any():
        reading.warn(
            f"{counted(int(over.sum()), 'run time')} left out as longer than the interval, from "
            f"{show_time(reports.time[over].min())}; give the mean of a cohort's devices in each interval "
            "and no total, or set runtime.unit or runtime.interval_minutes."
        )
    elif not reports.unit_stated.any() and 0 < reports.duty.max() <= _MOST_DUTY / 60:
        reading.warn("the run times are read as seconds, but are small enough to be minutes; set runtime.unit.")
    # Where many are too long, the others are in the same wrong unit.
    return reports[(reports.duty <= _MOST_DUTY) & (over.sum() <= 0.1 * (reports.duty > 0).sum())]


def _by_cohort(reports: pd.DataFrame) -> pd.DataFrame:
    """The means over each cohort's devices in even intervals. A row that spans several of them is shared out."""
    starts = np.round((reports.time - reports.length * reports.at_end).to_numpy() / 30) * 30
    step = max(round(reports.length.quantile(0.5, "lower")), 1)
    # Each reporter is moved far along in time from the one before, so that only its own rows can overlap.
    shifts = reports.reporter.to_numpy() * FOR_GOOD
    starts, lengths, owner = layered(starts + shifts, reports.length.to_numpy())
    reports, starts = reports.iloc[owner], starts - shifts[owner]
    ends = starts + lengths
    phase = pd.Series(starts % step).mode()[0]
    first = (starts - phase) // step
    counts = (np.ceil((ends - phase) / step) - first).astype(int)
    row = np.repeat(np.arange(len(reports)), counts)
    start = phase + step * (first[row] + np.arange(len(row)) - (np.cumsum(counts) - counts)[row])
    covered = (np.minimum(ends[row], start + step) - np.maximum(starts[row], start)) / step
    pieces = reports[["group", "cohort", "devices"]].iloc[row].assign(start=start)
    pieces["devices"] *= covered
    pieces["running"] = pieces.devices * np.minimum(reports.duty.to_numpy()[row], 1)
    rows = pieces.groupby(["start", "group", "cohort"], as_index=False).sum()
    return rows.assign(end=rows.start + step, duty=rows.running / rows.devices)
