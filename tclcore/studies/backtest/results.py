"""What a finished backtest leaves beside its plans, and its scores."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tclcore.analysis.history.datasets import timeline_of
from tclcore.analysis.history.measurements import METERED_FILE, OBSERVED_FILE
from tclcore.analysis.history.scoring import score_timeline
from tclcore.analysis.history.selection import select
from tclcore.archive.atomic import replacing
from tclcore.arrays import FloatArray
from tclcore.studies.backtest.cases import Case
from tclcore.studies.backtest.checkpoint import Checkpoint


@dataclass(frozen=True)
class Result:
    label: str
    folder: Path
    scores: dict[str, float]
    """Those of `score`, which are missing if no plan was ever in force; then the fleet's own, and the runs."""
    error_by_lead: pd.Series
    """RMS tracking error [% of rated power], by minutes since the start of the plan in force."""


def _write_series(case: Case, file: str, heading: str, values: FloatArray) -> None:
    series = pd.Series(values, case.window.times().rename("time"), name=heading)
    with replacing(case.folder / file) as draft:
        series.to_csv(draft, date_format="%Y-%m-%dT%H:%M:%SZ", float_format="%.8g")


def conclude(case: Case, checkpoint: Checkpoint) -> Result:
    """Score the case, and write what a meter and a weather station would have recorded."""
    window, fleet, idle = case.window, checkpoint.planned, checkpoint.idle
    observed = case.weather.temperature[: window.steps] if case.weather else None
    _write_series(case, METERED_FILE, "power (MW)", fleet.power)
    if observed is not None:
        _write_series(case, OBSERVED_FILE, "temperature (C)", observed)
    selection = select(case.folder, window.start, window.end)
    statuses, spans = Counter(entry.status for entry in selection.entries), selection.spans()
    scores: dict[str, float] = {}
    by_lead = pd.Series(dtype=float)
    if statuses["published"]:
        scored = score_timeline(timeline_of(selection, spans), spans, fleet.power, observed)
        scores = {key: value for key, value in scored.attrs.items() if isinstance(value, float)}
        miss = (100 * (scored.delivered_power - scored.reference_power) / scored.capacity).to_numpy()
        leads = scored.lead_time.to_numpy() / pd.Timedelta(minutes=1)
        by_lead = pd.Series(miss**2).groupby(leads).mean() ** 0.5
    scores |= {
        "excursion": fleet.excursion,
        "thermostat_excursion": idle.excursion,
        "short_cycles": fleet.short_cycles,
        "switching_ratio": fleet.switches / idle.switches if idle.switches else math.nan,
        "runs": case.runs,
        "rejected": statuses["rejected"],
        "fallbacks": statuses["fallback"],
    }
    return Result(case.label, case.folder, scores, by_lead)
