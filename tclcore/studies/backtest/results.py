"""What a finished backtest leaves beside its plans, and its scores."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomlkit

from tclcore.analysis import metrics
from tclcore.analysis.display import Degrees, Record
from tclcore.analysis.fleet_series import FleetSeries
from tclcore.analysis.history.datasets import timeline_of
from tclcore.analysis.history.scoring import score_timeline
from tclcore.analysis.history.selection import select
from tclcore.analysis.key_figures import key_figures
from tclcore.archive.atomic import replacing
from tclcore.arrays import FloatArray
from tclcore.errors import PlanError
from tclcore.settlement.sources import METERED_FILE, OBSERVED_FILE
from tclcore.simulation.validation import rms_percent
from tclcore.studies.backtest.cases import RUNTIME_FILE, Case
from tclcore.studies.backtest.checkpoint import Checkpoint

TWINS_FILE = "twins.csv"
#: Settings with which `tclplan settle` reads a case that had events.
SETTLE_FILE = "settle.toml"


@dataclass(frozen=True)
class Result:
    label: str
    folder: Path
    scores: dict[str, float]
    """Those of `score`, which are missing if no plan was ever in force; then the fleet's own, and the runs."""
    steps: pd.DataFrame
    """By local time: `metered`, `idle`, `promised`, the plans' `baseline` and the deviation `asked` [MW]; the `price`;
    the `offset` and how much `warmer` than its twins [°C] of the group for which each is largest; and the shares of
    the homes that are `uncomfortable` and `idle_uncomfortable`."""
    events: list[dict[str, Any]]
    """If the request has gaps. The keys are those of `metrics.Event`, with times in place of steps."""
    figures: Record
    """What a report tells of the events and the comfort, with the idle twins for a baseline."""
    currency: str
    degrees: Degrees
    sides: frozenset[str]
    """How the homes get uncomfortable: "warm", "cold" or both."""

    def require_plans(self) -> None:
        """Raise PlanError if no run published a plan, since the fleet then only ran on its thermostats."""
        if "tracking_error" not in self.scores:
            raise PlanError(f"No run published a plan in {self.label}. `tclplan list {self.folder}` says why.")


def _write(case: Case, file: str, columns: dict[str, FloatArray]) -> None:
    table = pd.DataFrame(columns, case.window.times().rename("time"))
    with replacing(case.folder / file) as draft:
        table.to_csv(draft, date_format="%Y-%m-%dT%H:%M:%SZ", float_format="%.8g")


def _write_settle_file(case: Case) -> None:
    """The events are found in the plans, and the meter and the weather beside them."""
    keys = {"name", "site", "settle", "fleet"}
    tables = case.settings.model_dump(mode="json", include=keys, exclude_unset=True, exclude_none=True)
    tables["archive"] = {"path": ".."}
    if case.has_cohorts:
        tables["runtime"] = {"path": RUNTIME_FILE}
    with replacing(case.folder / SETTLE_FILE) as draft:
        draft.write_text(tomlkit.dumps(tables), encoding="utf-8")


def _homes(case: Case) -> int:
    return sum(group.count for group in case.fleet)


def _largest(by_group: FloatArray) -> FloatArray:
    return np.take_along_axis(by_group, np.abs(by_group).argmax(axis=0)[None], axis=0)[0]


def _steps(case: Case, checkpoint: Checkpoint, promised: FloatArray, baseline: FloatArray) -> pd.DataFrame:
    fleet, idle, count, price = checkpoint.planned, checkpoint.idle, case.window.steps, case.inputs.price
    columns = {
        "metered": fleet.power,
        "idle": idle.power,
        "promised": promised,
        "baseline": baseline,
        "asked": case.inputs.request.power[:count] - (idle.power if case.settings.request.kind == "absolute" else 0),
        "price": price.price[:count] if price else np.nan,
        "offset": _largest(fleet.offset),
        "warmer": _largest(fleet.temperature - idle.temperature),
        "uncomfortable": fleet.uncomfortable / _homes(case),
        "idle_uncomfortable": idle.uncomfortable / _homes(case),
    }
    return pd.DataFrame(columns, case.window.times().tz_convert(case.settings.site.timezone))


def _key_figures(case: Case, steps: pd.DataFrame) -> Record:
    series = FleetSeries(case.window.times(), case.window.step_seconds)
    series.baseline = steps.idle.to_numpy()
    series.simulated = steps.metered.to_numpy()
    # What a plan promises is a change from its own baseline. While none is in force, nothing is promised.
    series.promised = (steps.idle + (steps.promised - steps.baseline).fillna(0)).to_numpy()
    if case.settings.request.gaps == "free":
        series.asked = steps.asked.to_numpy()
    series.homes[:] = _homes(case)
    series.kinds = {group.kind for group in case.fleet}
    series.warmer["fleet"] = steps.warmer.to_numpy()
    series.uncomfortable = steps.uncomfortable.to_numpy()
    series.uncomfortable_idle = steps.idle_uncomfortable.to_numpy()
    return key_figures(series)


def _powers(case: Case, steps: pd.DataFrame) -> dict[str, float]:
    """Means over the steps in which a change was asked, each in the direction asked [MW, and kW a home]."""
    asking = steps[steps.asked.abs() > 0]
    direction = np.sign(asking.asked)
    promised = (direction * (asking.promised - asking.baseline).fillna(0)).mean()
    delivered = (direction * (asking.metered - asking.idle)).mean()
    return {
        "asked_power": asking.asked.abs().mean(),
        "promised_power": promised,
        "delivered_power": delivered,
        "promised_a_home": 1000 * promised / _homes(case),
        "delivered_a_home": 1000 * delivered / _homes(case),
    }


def _against_twins(case: Case, checkpoint: Checkpoint, steps: pd.DataFrame) -> dict[str, float]:
    """Only the scores that the case has."""
    power, idle, seconds = checkpoint.planned.power, checkpoint.idle.power, case.window.step_seconds
    missed = (steps.metered - steps.idle - steps.asked).dropna().to_numpy()
    bill = metrics.cost(steps.price.to_numpy(), power, idle, seconds)
    scores = {
        **_powers(case, steps),
        "saving": bill.saving,
        "saving_a_home": bill.saving / _homes(case),
        "delivery_error": rms_percent(missed, case.settings.capacity),
        "energy_ratio": float(power.sum() / idle.sum()) if idle.any() else math.nan,
        "largest_offset": float(steps.offset.abs().max()),
        "rebound": metrics.rebound(power, idle, seconds),
        **metrics.comfort(checkpoint.planned.temperature - checkpoint.idle.temperature, seconds)._asdict(),
        **bill._asdict(),
        "saving_percent": bill.saving_percent,
    }
    for name in ("uncomfortable", "idle_uncomfortable"):
        scores[f"{name}_share"] = steps[name].max()
        scores[f"{name}_hours"] = steps[name].sum(min_count=1) * seconds / 3600
    return {key: float(score) for key, score in scores.items() if not math.isnan(score)}


def _events(case: Case, steps: pd.DataFrame) -> list[dict[str, Any]]:
    if case.settings.request.gaps != "free":
        return []
    asked, promised, metered, idle = steps[["asked", "promised", "metered", "idle"]].to_numpy().T
    found, records = metrics.events(asked, promised, metered, idle, case.window.step_seconds), []
    for event in found:
        during = steps.iloc[event.first : event.stop]
        comfort = metrics.comfort(during.warmer.to_numpy(), case.window.step_seconds)
        energies = {key: getattr(event, key) for key in ("asked", "promised", "delivered", "share", "rebound")}
        records.append(
            {"start": during.index[0], "end": during.index[-1] + case.window.step} | energies | comfort._asdict()
        )
    return records


def conclude(case: Case, checkpoint: Checkpoint) -> Result:
    """Score the case, and write what a meter and a weather station would have recorded."""
    window, fleet, idle, weather = case.window, checkpoint.planned, checkpoint.idle, case.inputs.weather
    observed = weather.temperature[: window.steps] if weather else None
    _write(case, METERED_FILE, {"power (MW)": fleet.power})
    if weather and observed is not None:
        sun = {} if weather.sun is None else {"shortwave_radiation (W/m2)": weather.sun[: window.steps]}
        _write(case, OBSERVED_FILE, {"temperature (C)": observed, **sun})
    selection = select(case.folder, window.start, window.end)
    statuses, spans = Counter(entry.status for entry in selection.entries), selection.spans()
    scores: dict[str, float] = {}
    promised = baseline = np.full(window.steps, np.nan)
    if statuses["published"]:
        scored = score_timeline(timeline_of(selection, spans), spans, fleet.power, observed)
        scores = {key: score for key, score in scored.attrs.items() if isinstance(score, float)}
        promised = scored.reference_power.to_numpy()
        baseline = scored.baseline_power.to_numpy()
    steps = _steps(case, checkpoint, promised, baseline)
    twins = {"idle power (MW)": idle.power, "offset (C)": steps.offset, "warmer than idle (C)": steps.warmer}
    _write(case, TWINS_FILE, {heading: np.asarray(series) for heading, series in twins.items()})
    scores |= _against_twins(case, checkpoint, steps) | {
        "excursion": fleet.excursion,
        "thermostat_excursion": idle.excursion,
        "short_cycles": fleet.short_cycles,
        "switching_ratio": fleet.switches / idle.switches if idle.switches else math.nan,
        "runs": statuses.total() if case.settings.only_cohorts else case.runs,
        "rejected": statuses["rejected"],
        "fallbacks": statuses["fallback"],
    }
    currency = case.inputs.price.currency if case.inputs.price else ""
    if events := _events(case, steps):
        _write_settle_file(case)
    degrees = Degrees(case.settings.site.temperature_unit)
    sides = frozenset("cold" if group.kind == "heating" else "warm" for group in case.fleet)
    return Result(case.label, case.folder, scores, steps, events, _key_figures(case, steps), currency, degrees, sides)
