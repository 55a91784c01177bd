"""Each home's log as even series, from whichever files hold its rows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.inputs.logs.files import log_files, tables_in
from tclcore.inputs.logs.rows import Faults, Form, read_rows
from tclcore.reader.reading import Reading, show_duration
from tclcore.settings.logs import FitSettings

LONGEST_STEP = 900
_SHORTEST_STEP, _USUAL_STEP = 60, 300
# A log of changes says nothing for as long as nothing changes.
_LONGEST_SILENCE = 3600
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
    direction: FloatArray
    """1 for heating, −1 for cooling and 0 if the log does not say."""
    cool_setpoint: FloatArray
    heat_setpoint: FloatArray
    outdoor: FloatArray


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
    for path, name in log_files(paths).items():
        reading, faults = Reading(str(path), "logs"), Faults()
        for table in tables_in(path, settings.logs, settings.site.site, reading):
            rows = read_rows(table, settings, faults)
            order, ends = np.argsort(rows.home, kind="stable"), np.cumsum(np.bincount(rows.home))[:-1]
            named = any(device for _, device in rows.homes)
            for (group, device), own in zip(rows.homes, np.split(order, ends), strict=True):
                if device or not named:
                    pieces[group, device or name].append((rows.form, rows.values[own]))
        if str(faults):
            reading.warn(f"some rows are taken as gaps: {faults}.")
        logs.warnings.extend(reading.warnings)
    for group, device in list(pieces):
        forms, values = zip(*pieces.pop((group, device)), strict=True)
        try:
            if len(set(forms)) > 1:
                raise _UnusableError("its files give the run time in different ways")
            logs.homes.append(_even(device, group, _in_order(np.concatenate(values)), forms[0]))
        except _UnusableError as error:
            logs.set_aside.append(SetAside(device, group, str(error)))
    return logs


def _in_order(rows: np.ndarray) -> np.ndarray:
    """One row a time. A time far from the rest is a clock that was not set."""
    rows = rows[np.isfinite(rows["time"])]
    if len(rows) > 1:
        rows = rows[np.abs(rows["time"] - np.quantile(rows["time"], 0.5, method="lower")) <= _FURTHEST]
    rows = rows[np.argsort(rows["time"], kind="stable")]
    again = np.diff(rows["time"]) == 0
    if (again & (np.abs(np.diff(rows["temperature"])) > 0)).sum() > 0.1 * len(rows):
        raise _UnusableError(
            "it has different readings at the same times; if these are several homes, set logs.columns.device"
        )
    if len(rows) - again.sum() < 3:
        raise _UnusableError("it has fewer than three rows with a time")
    return rows[np.r_[~again, True]]


def _duty(rows: np.ndarray, form: Form, usual: float, regular: bool) -> FloatArray:
    """Between each row and the next."""
    run, spans = rows["run"].astype(float), np.diff(rows["time"])
    if form.run == "mode":
        # A sampled mode changed somewhere between two rows, and a log of changes says when.
        return (run[:-1] + run[1:]) / 2 if regular else run[:-1]
    duty = run[1:] if form.at_end else run[:-1]
    if form.run == "seconds":
        duty = duty / (usual if regular else spans)
    if (duty > 1.05).sum() > 0.1 * (duty > 0).sum():
        raise _UnusableError("its run times are longer than its rows; give the seconds run in each row, not a total")
    if 0 < np.nanmax(duty, initial=0) < 0.1:
        raise _UnusableError("its run times are never a tenth of a row; if they are minutes, say so in the heading")
    return np.where(duty > 1.05, np.nan, np.minimum(duty, 1))


def _even(device: str, group: str, rows: np.ndarray, form: Form) -> HomeLog:
    times = rows["time"] - rows["time"][0]
    spans = np.diff(times)
    usual = float(np.quantile(spans, 0.5, method="lower"))
    if usual > 1.05 * LONGEST_STEP:
        raise _UnusableError(
            f"its rows are {show_duration(usual)} apart, and a fit needs {LONGEST_STEP // 60} min or less"
        )
    multiples = spans / usual
    regular = np.mean((np.abs(multiples - np.rint(multiples)) < 0.1) & (multiples > 0.5)) > 0.9
    step = max(round(usual / 30) * 30, _SHORTEST_STEP) if regular else _USUAL_STEP
    joined = spans <= (1.5 * usual if regular else _LONGEST_SILENCE if form.run == "mode" else 3 * usual)
    duty = np.where(joined, _duty(rows, form, usual, bool(regular)), np.nan)
    grid = np.arange(int(times[-1] / step + 0.1) + 2) * float(step)
    run, known = (
        np.diff(np.interp(grid, times, np.r_[0, np.cumsum(spans * each)]))
        for each in (np.nan_to_num(duty), np.isfinite(duty))
    )
    before = np.searchsorted(times, grid[:-1] + 0.1 * step) - 1
    on_row = np.abs(times[before] - grid[:-1]) <= 0.1 * step
    covered = on_row | np.r_[joined, False][before]

    def held(name: str) -> FloatArray:
        return np.where(covered, rows[name][before], np.nan).astype(float)

    # Between two rows, the temperature of a row's start is more nearly a line than a step.
    temperature = np.where(on_row | ~covered, held("temperature"), np.interp(grid[:-1], times, rows["temperature"]))
    after = np.minimum(before + 1, len(rows) - 1)
    direction = rows["direction"][after if form.at_end else before]
    return HomeLog(
        device,
        group,
        float(rows["time"][0]),
        float(step),
        form.averaged,
        temperature,
        np.where(known > 0.9 * step, run / np.maximum(known, 1), np.nan),
        np.where(direction == 0, rows["direction"][after], direction).astype(float),
        *map(held, ("cool_setpoint", "heat_setpoint", "outdoor")),
    )
