"""Scores of the plans that were in force, against what was delivered. docs/reference/results.md defines each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.display import local_span
from tclcore.analysis.history.datasets import window_of
from tclcore.analysis.history.regulation import Regulation, no_regulation, read_regulation
from tclcore.analysis.history.replay import replay
from tclcore.analysis.metrics import energy
from tclcore.archive.in_force import Span
from tclcore.arrays import FloatArray
from tclcore.errors import InputError

_HALF_HOUR = "30min"
# With less planned than this share of rated power, precision would only measure noise against nothing.
_LEAST_PLANNED = 0.001
_POWERS = ("request_power", "baseline_power", "reference_power")


def _rms(values: pd.Series) -> float:
    return float(np.sqrt((values**2).mean()))


def _precision(steps: pd.DataFrame) -> tuple[pd.Series, float]:
    """By half hour, and over all the steps. A mean of the half hours would be ruled by those with little planned."""
    parts = pd.DataFrame(
        {
            "missed": (steps.delivered_power - steps.reference_power).abs(),
            "planned": (steps.reference_power - steps.baseline_power).abs(),
            "capacity": steps.capacity,
        }
    )

    def of(means: pd.DataFrame) -> pd.Series:
        return (1 - means.missed / means.planned).where(means.planned >= _LEAST_PLANNED * means.capacity)

    return of(parts.resample(_HALF_HOUR).mean()), float(of(parts.mean().to_frame().T).iloc[0])


def _power_scores(steps: pd.DataFrame, step_seconds: int) -> dict[str, float]:
    miss = 100 * (steps.delivered_power - steps.reference_power) / steps.capacity
    scores = {
        "tracking_error": _rms(miss),
        "bias": float(miss.mean()),
        "request_error": _rms(100 * (steps.delivered_power - steps.request_power) / steps.capacity),
    }
    for word, name in (("planned", "reference_power"), ("delivered", "delivered_power")):
        deviation = (steps[name] - steps.baseline_power).to_numpy()
        scores[f"{word}_absorbed"] = energy(np.maximum(deviation, 0), step_seconds)
        scores[f"{word}_shed"] = energy(np.maximum(-deviation, 0), step_seconds)
    left = (100 * (steps.delivered_power - steps.replayed_power) / steps.capacity).dropna()
    whole = _rms(miss[left.index])
    explained = 1 - (_rms(left) / whole) ** 2 if whole > 0 else np.nan
    return scores | {"replay_error": _rms(left), "explained_by_forecast": explained}


def _signal_scores(steps: pd.DataFrame) -> dict[str, float]:
    signalled = steps[steps.regulation_signal != 0]
    if signalled.empty:
        return {}
    missed = (signalled.delivered_power - signalled.reference_power).abs().mean()
    return {"signal_precision": float(1 - missed / signalled.regulation_signal.abs().mean())}


def score_timeline(
    timeline: xr.Dataset,
    spans: Sequence[Span],
    delivered: FloatArray,
    observed: FloatArray | None = None,
    meter_steps: int = 1,
    meter_offset: int = 0,
    regulation: Regulation | None = None,
) -> xr.Dataset:
    """`timeline` with the delivered power [MW] and the observed outdoor temperature [°C], and the scores as attributes.

    Both are NaN where unknown. If the meter gave only means over `meter_steps` steps, of which one begins at step
    `meter_offset`, the plan is averaged likewise before the two are compared. `regulation` is by default read from the
    plans' folder, and its signal counts as asked and as promised.
    """
    times = window_of(timeline).times()
    step = timeline.attrs["step_seconds"]
    observed = np.full(len(times), np.nan) if observed is None else observed
    if regulation is None:
        site = next((span.entry.path.parent.parent for span in spans if span.entry), None)
        regulation = read_regulation(site, times, step, spans) if site else no_regulation(len(times))
    signal = np.nan_to_num(regulation.signal)
    whole = [span if span.entry and span.entry.whole else Span(span.start, span.end, None) for span in spans]
    scored = timeline[[*_POWERS, "ambient_temperature", "capacity"]].assign(
        regulation_signal=("time", signal, {"long_name": "Wanted on top of the reference", "units": "MW"}),
        delivered_power=("time", delivered, {"long_name": "Metered power", "units": "MW"}),
        observed_temperature=("time", observed, {"long_name": "Observed outdoor temperature", "units": "degC"}),
        replayed_power=(
            "time",
            replay(whole, times, observed),
            {"long_name": "Simulated power of the policies in the observed weather", "units": "MW"},
        ),
    )
    steps = scored.load().reset_coords(drop=True).to_dataframe()
    steps[["request_power", "reference_power"]] += signal[:, None]
    forecast_miss = steps.ambient_temperature - steps.observed_temperature
    in_force = steps.reference_power.notna()
    reading = (np.arange(len(steps)) - meter_offset) // meter_steps
    # A reading that the plans or the span cover only in part says nothing certain about them.
    usable = (in_force & steps.delivered_power.notna()).groupby(reading).transform("sum") == meter_steps
    if not usable.any():
        raise InputError(
            f"the metered power covers no time from {local_span(times[0], times[-1], timeline.attrs['timezone'])} "
            "at which a plan was in force. Check the file's dates and time zone."
        )
    steps = steps.groupby(reading).transform("mean")[usable]
    precision, overall = _precision(steps)
    scores = _power_scores(steps, step) | _signal_scores(steps)
    if regulation.alive[usable].any():
        # A regulator takes the forecast's error out of the miss, and leaves nothing for it to explain.
        scores["explained_by_forecast"] = np.nan
    return (
        scored.assign(precision=("half_hour", precision.to_numpy(), {"long_name": "Precision score", "units": "1"}))
        .assign_coords(half_hour=precision.index.to_numpy(), reading=("time", reading))
        .assign_attrs(
            scores,
            overall_precision=overall,
            forecast_error=_rms(forecast_miss),
            forecast_bias=float(forecast_miss.mean()),
            hours_in_force=float(in_force.sum() * step / 3600),
            hours_scored=len(steps) * step / 3600,
            meter_seconds=meter_steps * step,
        )
    )
