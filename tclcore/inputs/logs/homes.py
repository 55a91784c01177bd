"""Each home's log as even series, from whichever files hold its rows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.errors import InputError
from tclcore.inputs.logs.rows import OTHER_TEMPERATURES, RUNS, Form, read_rows
from tclcore.reader.reading import Reading, show_duration, show_time
from tclcore.reader.tables.parts import files_in, tables_in
from tclcore.reader.tables.table import Source
from tclcore.settings.logs import FitSettings

LONGEST_STEP = 900
_SHORTEST_STEP, _USUAL_STEP = 60, 300
# A log of changes says nothing for as long as nothing changes.
_LONGEST_SILENCE = 4 * 3600
# A home at rest may read the same for this long [s]. The weather, or a machine that cycles, never does for a quarter.
_LONGEST_REST = 86_400
_FURTHEST = 366 * 86_400


@dataclass(frozen=True)
class HomeLog:
    """Each series has one entry a step, and is NaN in a gap. Temperatures are in °C."""

    device: str
    group: str
    start: float
    """[Unix s]"""
    step_seconds: float
    averaged: bool
    """Whether a temperature is the mean over its step, and not the reading at its start."""
    temperature: FloatArray
    duty: FloatArray
    """The share of the step in which the machine ran in any stage, whatever the backup heat did."""
    direction: FloatArray
    """1 for heating, −1 for cooling and 0 if the log does not say."""
    cool_setpoint: FloatArray
    heat_setpoint: FloatArray
    outdoor: FloatArray
    second_stage: FloatArray
    """The share of the step in a higher stage, which is part of the duty. All NaN if the log does not say."""
    backup: FloatArray
    """The share of the step with backup heat. All NaN if the log does not say."""
    furnace: bool
    """Whether the heat comes from something other than a heat pump."""


@dataclass(frozen=True)
class SetAside:
    device: str
    group: str
    reason: str


@dataclass(frozen=True)
class Logs:
    homes: list[HomeLog]
    set_aside: list[SetAside]
    warnings: list[str]


class _UnusableError(Exception):
    """Why one home's rows cannot be used."""


def read_logs(paths: Sequence[Path], settings: FitSettings) -> Logs:
    """Rows with the same device and group are one home. A file that names no device is one home."""
    pieces: dict[tuple[str, str], list[tuple[Form, np.ndarray]]] = defaultdict(list)
    logs = Logs([], [], [])
    for path, name in _named_files(paths).items():
        reading = Reading(str(path), "logs")
        for table in tables_in(path, Source(settings.logs, settings.site.site, reading)):
            form, homes = read_rows(table, settings)
            for (group, device), rows in homes.items():
                pieces[group, device or name].append((form, rows))
        if reading.flaws:
            reading.warn(f"some rows are taken as gaps: {reading.listed_flaws()}.")
        logs.warnings.extend(reading.warnings)
    for group, device in list(pieces):
        forms, values = zip(*pieces.pop((group, device)), strict=True)
        try:
            if len(set(forms)) > 1:
                raise _UnusableError("its files give the run time in different ways")
            ordered = _in_order(np.concatenate(values))
            logs.warnings.extend(_blank_repeats(ordered, device))
            logs.homes.append(_even(device, group, ordered, forms[0]))
        except _UnusableError as error:
            logs.set_aside.append(SetAside(device, group, str(error)))
    return logs


def _named_files(paths: Sequence[Path]) -> dict[Path, str]:
    """Each file, a folder standing for those in it, with the name of its home should it give none."""
    files: dict[Path, Path] = {}
    for path in paths:
        if not (inside := files_in(path)):
            raise InputError(f"The folder {path} holds no logs. Name the logs, or the folder that they are in.")
        files |= {each.resolve(): each for each in inside}
    alike = len({path.stem for path in files.values()}) < len(files)
    return {path: str(path) if alike else path.stem for path in files.values()}


def _blank_repeats(rows: np.ndarray, device: str) -> list[str]:
    """Make a gap of each stretch in which the logger only repeated its last row. Returns a warning if there is any."""
    readings = np.nan_to_num([rows[name] for name in ("temperature", "run", "outdoor")], nan=np.inf)
    changes = np.flatnonzero(np.r_[True, (readings[:, 1:] != readings[:, :-1]).any(axis=0), True])
    first, last = changes[:-1], changes[1:] - 1
    run, spans = rows["run"][first], rows["time"][last] - rows["time"][first]
    restless = np.isfinite(rows["outdoor"][first]) | ((run > 0) & (run < np.nanmax(rows["run"], initial=0)))
    stuck = (spans >= np.where(restless, _LONGEST_REST / 4, _LONGEST_REST)) & np.isfinite(rows["temperature"][first])
    # Two rows alike may only enclose a gap.
    stuck &= last - first >= spans / (2 * LONGEST_STEP)
    if not stuck.any():
        return []
    for name in ("temperature", *RUNS, "outdoor"):
        rows[name][np.repeat(stuck, np.diff(changes))] = np.nan
    return [
        f"{device}: its logger repeats one row for {show_duration(spans[stuck].sum())}, from "
        f"{show_time(rows['time'][first[stuck][0]])}, as if frozen. That is taken as a gap."
    ]


def _in_order(rows: np.ndarray) -> np.ndarray:
    """One row a time. A time far from the rest is a clock that was not set."""
    rows = rows[np.isfinite(rows["time"])]
    if len(rows) > 1:
        rows = rows[np.abs(rows["time"] - np.quantile(rows["time"], 0.5, method="lower")) <= _FURTHEST]
    rows = rows[np.argsort(rows["time"], kind="stable")]
    again = np.diff(rows["time"]) == 0
    if (again & (np.abs(np.diff(rows["temperature"])) > 0)).sum() > 0.1 * len(rows):
        remedy = "if these are several homes, set logs.columns.device"
        raise _UnusableError(f"it has different readings at the same times; {remedy}")
    if len(rows) - again.sum() < 3:
        raise _UnusableError("it has fewer than three rows with a time")
    return rows[np.r_[~again, True]]


def _shares(run: np.ndarray, spans: FloatArray | float, form: Form, regular: bool) -> FloatArray:
    """Of the time between each row and the next."""
    if form.run == "mode":
        # A sampled mode changed somewhere between two rows, and a log of changes says when.
        return (run[:-1] + run[1:]) / 2 if regular else run[:-1]
    return (run[1:] if form.at_end else run[:-1]) / (spans if form.run == "seconds" else 1)


def _even(device: str, group: str, rows: np.ndarray, form: Form) -> HomeLog:
    times = rows["time"] - rows["time"][0]
    spans = np.diff(times)
    usual = float(np.quantile(spans, 0.5, method="lower"))
    if usual > 1.05 * LONGEST_STEP:
        needed = show_duration(LONGEST_STEP)
        raise _UnusableError(f"its rows are {show_duration(usual)} apart, and a fit needs {needed} or less")
    multiples = spans / usual
    # Changes that were polled each minute come at whole minutes too, but seldom at the same distance.
    nearest = 1 if form.run == "mode" else np.maximum(np.rint(multiples), 1)
    regular = bool(np.mean(np.abs(multiples - nearest) < 0.1) > (0.8 if form.run == "mode" else 0.9))
    step = max(round(usual / 30) * 30, _SHORTEST_STEP) if regular else _USUAL_STEP
    joined = spans <= (1.5 * usual if regular else _LONGEST_SILENCE if form.run == "mode" else 3 * usual)
    if form.run == "mode":
        joined |= spans <= LONGEST_STEP
    shares = [_shares(rows[name].astype(float), usual if regular else spans, form, regular) for name in RUNS]
    if (shares[0] > 1.05).sum() > 0.1 * (shares[0] > 0).sum():
        raise _UnusableError("its run times are longer than its rows; give the seconds run in each row, not a total")
    if 0 < np.nanmax(shares[0], initial=0) < 0.1:
        raise _UnusableError("its run times are never a tenth of a row; if they are minutes, say so in the heading")
    grid = np.arange(int(times[-1] / step + 0.1) + 2) * float(step)

    def mean(share: FloatArray) -> FloatArray:
        good = joined & (share <= 1.05)
        run, known = (
            np.diff(np.interp(grid, times, np.r_[0, np.cumsum(spans * each)]))
            for each in (np.where(good, np.minimum(share, 1), 0), good)
        )
        return np.where(known > 0.9 * step, run / np.maximum(known, 1), np.nan)

    before = np.searchsorted(times, grid[:-1] + 0.1 * step) - 1
    on_row = np.abs(times[before] - grid[:-1]) <= 0.1 * step
    covered = on_row | np.r_[joined, False][before]

    def held(name: str) -> FloatArray:
        return np.where(covered, rows[name][before], np.nan).astype(float)

    # Between two rows, the temperature of a row's start is more nearly a line than a step.
    temperature = np.where(on_row | ~covered, held("temperature"), np.interp(grid[:-1], times, rows["temperature"]))
    after = np.minimum(before + 1, len(rows) - 1)
    direction = rows["direction"][after if form.at_end else before]
    duty, second_stage, backup = map(mean, shares)
    # ecobee's API gives a furnace's run time as that of auxiliary heat.
    furnace = bool(rows["furnace"].any() or ((backup > 0).any() and not (duty[direction >= 0] > 0).any()))
    direction = np.where(direction == 0, rows["direction"][after], direction).astype(float)
    series = {name: held(name) for name in OTHER_TEMPERATURES} | {"second_stage": second_stage, "backup": backup}
    series |= {"temperature": temperature, "duty": duty, "direction": direction}
    return HomeLog(device, group, float(rows["time"][0]), float(step), form.averaged, furnace=furnace, **series)
