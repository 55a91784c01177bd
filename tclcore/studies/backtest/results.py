"""What a finished backtest leaves beside its plans, and its scores."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tclcore.analysis import value
from tclcore.analysis.history.datasets import timeline_of
from tclcore.analysis.history.scoring import score_timeline
from tclcore.analysis.history.selection import select
from tclcore.archive.atomic import replacing
from tclcore.arrays import FloatArray
from tclcore.settlement.sources import METERED_FILE, OBSERVED_FILE
from tclcore.simulation.validation import rms_percent
from tclcore.studies.backtest.cases import Case
from tclcore.studies.backtest.checkpoint import Checkpoint

TWINS_FILE = "twins.csv"


@dataclass(frozen=True)
class Result:
    label: str
    folder: Path
    scores: dict[str, float]
    """Those of `score`, which are missing if no plan was ever in force; then the fleet's own, and the runs."""
    error_by_lead: pd.Series
    """RMS tracking error [% of rated power], by minutes since the start of the plan in force."""
    steps: pd.DataFrame
    """By local time: `metered`, `idle`, `promised`, the deviation `asked` [MW], the `price`, and the `offset` and
    how much `warmer` than its twins [°C] of the group for which each is largest."""
    events: list[dict[str, Any]]
    """If the request has gaps. The keys are those of `value.Event`, with times in place of steps."""
    currency: str
    houses: bool


def _write(case: Case, file: str, columns: dict[str, FloatArray]) -> None:
    table = pd.DataFrame(columns, case.window.times().rename("time"))
    with replacing(case.folder / file) as draft:
        table.to_csv(draft, date_format="%Y-%m-%dT%H:%M:%SZ", float_format="%.8g")


def _largest(by_group: FloatArray) -> FloatArray:
    return np.take_along_axis(by_group, np.abs(by_group).argmax(axis=0)[None], axis=0)[0]


def _steps(case: Case, checkpoint: Checkpoint, promised: FloatArray) -> pd.DataFrame:
    fleet, idle, count, price = checkpoint.planned, checkpoint.idle, case.window.steps, case.inputs.price
    columns = {
        "metered": fleet.power,
        "idle": idle.power,
        "promised": promised,
        "asked": case.inputs.request.power[:count] - (idle.power if case.settings.request.kind == "absolute" else 0),
        "price": price.price[:count] if price else np.nan,
        "offset": _largest(fleet.offset),
        "warmer": _largest(fleet.temperature - idle.temperature),
    }
    return pd.DataFrame(columns, case.window.times().tz_convert(case.settings.site.timezone))


def _against_twins(case: Case, checkpoint: Checkpoint, steps: pd.DataFrame) -> dict[str, float]:
    """Only the scores that the case has."""
    power, idle, seconds = checkpoint.planned.power, checkpoint.idle.power, case.window.step_seconds
    missed = (steps.metered - steps.idle - steps.asked).dropna().to_numpy()
    bill = value.cost(steps.price.to_numpy(), power, idle, seconds)
    scores = {
        "delivery_error": rms_percent(missed, case.settings.capacity),
        "energy_ratio": float(power.sum() / idle.sum()) if idle.any() else math.nan,
        "largest_offset": float(steps.offset.abs().max()),
        "rebound": value.rebound(power, idle, seconds),
        **value.comfort(checkpoint.planned.temperature - checkpoint.idle.temperature, seconds)._asdict(),
        **bill._asdict(),
        "saving_percent": bill.saving_percent,
    }
    return {key: score for key, score in scores.items() if not math.isnan(score)}


def _events(case: Case, steps: pd.DataFrame) -> list[dict[str, Any]]:
    if case.settings.request.gaps != "free":
        return []
    asked, promised, metered, idle = steps[["asked", "promised", "metered", "idle"]].to_numpy().T
    found, records = value.events(asked, promised, metered, idle, case.window.step_seconds), []
    for event in found:
        during = steps.iloc[event.first : event.stop]
        comfort = value.comfort(during.warmer.to_numpy(), case.window.step_seconds)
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
    by_lead, promised = pd.Series(dtype=float), np.full(window.steps, np.nan)
    if statuses["published"]:
        scored = score_timeline(timeline_of(selection, spans), spans, fleet.power, observed)
        scores = {key: score for key, score in scored.attrs.items() if isinstance(score, float)}
        promised = scored.reference_power.to_numpy()
        miss = 100 * (fleet.power - promised) / scored.capacity.to_numpy()
        leads = scored.lead_time.to_numpy() / pd.Timedelta(minutes=1)
        by_lead = pd.Series(miss**2).groupby(leads).mean() ** 0.5
    steps = _steps(case, checkpoint, promised)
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
    return Result(case.label, case.folder, scores, by_lead, steps, _events(case, steps), currency, case.warms_up)
