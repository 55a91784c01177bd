"""Fitting one group twice: to the first part of each log, to be tested on the rest, and then to all of it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tclcore.estimation.fit.balance import rows_of
from tclcore.estimation.fit.calibration import (
    LoggedSpans,
    Replay,
    calibrated_on_logs,
    logged_spans,
    replay,
    spans_to_simulate,
)
from tclcore.estimation.fit.dynamics import ThermalFit, dynamics_of
from tclcore.estimation.fit.group import AssembledGroup, assemble
from tclcore.estimation.fit.home import Home
from tclcore.estimation.fit.run_time import run_time_by_outdoor
from tclcore.estimation.fit.two_nodes import TwoNodes, hour_ahead
from tclcore.inputs.logs.homes import SetAside
from tclcore.settings.fleet import DeviceGroup
from tclcore.studies.fitting.result import TRAINING_SHARE, HomeFit

_EXAMPLE_DAYS = 2


@dataclass(frozen=True)
class GroupFit:
    stated: DeviceGroup
    """What the fit was given: the name, the count and the machine's size."""
    dynamics: ThermalFit
    training: ThermalFit | None
    """From the first part of each log alone."""
    assembled: AssembledGroup
    logged: LoggedSpans
    group: DeviceGroup
    """Calibrated on the logs."""
    homes: list[HomeFit]
    example: pd.DataFrame
    run: Replay
    """`group` through the logged days."""
    run_time: pd.DataFrame
    """Logged and simulated, against the outdoor temperature."""


def calibrated_group(
    dynamics: ThermalFit, stated: DeviceGroup, timezone: str
) -> tuple[AssembledGroup, LoggedSpans, DeviceGroup]:
    """The group of the fitted homes, the spans that it is calibrated on, and the group after that."""
    assembled, logged = assemble(dynamics, stated), logged_spans(dynamics.homes, timezone)
    logged = logged.take(spans_to_simulate(logged, np.ones(len(logged), bool)))
    return assembled, logged, calibrated_on_logs(assembled.group, logged)


def _test_forecasts(home: Home, nodes: TwoNodes | None, training: ThermalFit | None) -> pd.DataFrame:
    """The logged temperature after the training part, and two forecasts of it from an hour before."""
    if training is None or nodes is None:
        return pd.DataFrame(columns=["logged", "predicted", "unchanged"], dtype=float)
    rows = rows_of(home, training.lag_minutes)
    seen = home.row_after(TRAINING_SHARE) // rows.stride
    ahead = hour_ahead(nodes, rows, training.usual_outdoor, seen)
    times = pd.DatetimeIndex(home.times[:: rows.stride][: len(rows.rise)].astype("datetime64[s]"), tz="UTC")
    course = {"logged": rows.temperature, "predicted": ahead.predicted, "unchanged": ahead.unchanged}
    return pd.DataFrame(course, times).iloc[seen + round(1 / rows.hours) :]


def fit_group(homes: list[Home], stated: DeviceGroup, timezone: str) -> tuple[GroupFit | None, list[SetAside]]:
    """The fit, or None if no log is usable, and the homes that it could not use."""
    training, _ = dynamics_of([home.before(home.row_after(TRAINING_SHARE)) for home in homes])
    dynamics, reasons = dynamics_of(homes, training.lag_minutes if training else None)
    set_aside = [SetAside(device, stated.name, reason) for device, reason in reasons.items()]
    if dynamics is None:
        return None, set_aside
    nodes = {home.device: each for home, each in zip(training.homes, training.nodes, strict=True)} if training else {}
    scores = []
    for home in dynamics.homes:
        course = _test_forecasts(home, nodes.get(home.device), training).dropna()
        errors = (float(((course[name] - course.logged) ** 2).mean() ** 0.5) for name in ("predicted", "unchanged"))
        scores.append(HomeFit(home.device, stated.name, home.days, *errors))
    all_errors = np.array([score.error for score in scores])
    median_home = dynamics.homes[np.argsort(all_errors)[np.isfinite(all_errors).sum() // 2]]
    example = _test_forecasts(median_home, nodes.get(median_home.device), training)[["logged", "predicted"]]
    if (last := example.predicted.last_valid_index()) is not None:
        example = example[last - pd.Timedelta(days=_EXAMPLE_DAYS) : last]
    example.attrs["device"] = median_home.device
    assembled, logged, group = calibrated_group(dynamics, stated, timezone)
    run = replay(group, logged)
    run_time = run_time_by_outdoor(group, logged, run)
    return GroupFit(stated, dynamics, training, assembled, logged, group, scores, example, run, run_time), set_aside
