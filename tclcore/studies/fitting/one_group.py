"""One group from its homes' logs: fitted once to the first part of each, to be judged on the rest, and once to all."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tclcore.estimation.fit.balance import rows_of
from tclcore.estimation.fit.calibration import LoggedSpans, Replay, against_logs, latest, record_of, replay
from tclcore.estimation.fit.dynamics import ThermalFit, dynamics_of
from tclcore.estimation.fit.group import Assembled, assemble
from tclcore.estimation.fit.home import Home
from tclcore.estimation.fit.run_time import run_time_by_outdoor
from tclcore.estimation.fit.two_nodes import TwoNodes, hour_ahead
from tclcore.inputs.logs.homes import SetAside
from tclcore.settings.fleet import DeviceGroup
from tclcore.studies.fitting.result import SEEN_SHARE, HomeFit

_EXAMPLE_DAYS = 2


@dataclass(frozen=True)
class Estimate:
    dynamics: ThermalFit
    assembled: Assembled
    record: LoggedSpans
    group: DeviceGroup
    """Calibrated on the logs."""


@dataclass(frozen=True)
class GroupFit:
    whole: Estimate
    early: ThermalFit | None
    """From the seen part of each log alone."""
    homes: list[HomeFit]
    example: pd.DataFrame
    run: Replay
    """The group of `whole` through the logged days."""
    run_time: pd.DataFrame
    """Logged and simulated, against the outdoor temperature."""


def estimate(dynamics: ThermalFit, stated: DeviceGroup, timezone: str) -> Estimate:
    assembled, record = assemble(dynamics, stated), record_of(dynamics.homes, timezone)
    record = record.take(latest(record, np.ones(len(record), bool)))
    return Estimate(dynamics, assembled, record, against_logs(assembled.group, record))


def _unseen(home: Home, nodes: TwoNodes | None, early: ThermalFit | None) -> pd.DataFrame:
    """The logged temperature after the seen part, and two forecasts of it from an hour before."""
    if early is None or nodes is None:
        return pd.DataFrame(columns=["logged", "predicted", "unchanged"], dtype=float)
    rows = rows_of(home, early.lag_minutes)
    seen = home.row_after(SEEN_SHARE) // rows.stride
    ahead = hour_ahead(nodes, rows, early.usual_outdoor, seen)
    times = pd.DatetimeIndex(home.times[:: rows.stride][: len(rows.rise)].astype("datetime64[s]"), tz="UTC")
    course = {"logged": rows.temperature, "predicted": ahead.predicted, "unchanged": ahead.unchanged}
    return pd.DataFrame(course, times).iloc[seen + round(1 / rows.hours) :]


def fit_group(homes: list[Home], stated: DeviceGroup, timezone: str) -> tuple[GroupFit | None, list[SetAside]]:
    """The fit, if any home's log will do, and the homes that it could not use."""
    early, _ = dynamics_of([home.before(home.row_after(SEEN_SHARE)) for home in homes])
    dynamics, reasons = dynamics_of(homes, early.lag_minutes if early else None)
    set_aside = [SetAside(device, stated.name, reason) for device, reason in reasons.items()]
    if dynamics is None:
        return None, set_aside
    nodes = {home.device: each for home, each in zip(early.homes, early.nodes, strict=True)} if early else {}
    scores = []
    for home in dynamics.homes:
        course = _unseen(home, nodes.get(home.device), early).dropna()
        errors = (float(((course[name] - course.logged) ** 2).mean() ** 0.5) for name in ("predicted", "unchanged"))
        scores.append(HomeFit(home.device, stated.name, home.days, *errors))
    judged = np.array([score.error for score in scores])
    middling = dynamics.homes[np.argsort(judged)[np.isfinite(judged).sum() // 2]]
    example = _unseen(middling, nodes.get(middling.device), early)[["logged", "predicted"]]
    if (last := example.predicted.last_valid_index()) is not None:
        example = example[last - pd.Timedelta(days=_EXAMPLE_DAYS) : last]
    example.attrs["device"] = middling.device
    whole = estimate(dynamics, stated, timezone)
    run = replay(whole.group, whole.record)
    run_time = run_time_by_outdoor(whole.group, whole.record, run)
    return GroupFit(whole, early, scores, example, run, run_time), set_aside
