"""The events, cost, rebound and comfort of a plan or a span, for JSON. docs/reference/results.md defines each."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from tclcore.analysis import metrics
from tclcore.analysis.display import Record
from tclcore.analysis.fleet_series import FleetSeries
from tclcore.arrays import FloatArray


class EventBaseline(NamedTuple):
    method: str
    """One of a settlement's, or "model" or "plan"."""
    below: float = math.nan
    """From the event's mean power to the low end of its 90% interval [MW]."""
    above: float = math.nan


class Deliveries(NamedTuple):
    """What events delivered against better baselines than the plans' own."""

    deviation: FloatArray
    """The load less that baseline in each step [MW]; NaN where it is not known."""
    baselines: dict[int, EventBaseline]
    """By each event's first step."""


def _drawn(series: FleetSeries, steps: Any = slice(None)) -> tuple[FloatArray, str]:
    """The fleet's power, and the word for its source: the meter if it has any of these steps, else the simulation."""
    if np.isnan((series.measured - series.baseline)[steps]).all():
        return series.simulated, "simulated"
    return series.measured, series.metered_as


def _comfort(series: FleetSeries, steps: slice = slice(None)) -> Record:
    warmer = np.array([each[steps] for each in series.warmer.values()])
    return metrics.comfort(warmer, series.step_seconds)._asdict()


def _events(series: FleetSeries, deliveries: Deliveries | None) -> Iterator[Record]:
    """Each by the best source that has any of it: a settlement, the meter, or the simulation."""
    deviation, baselines = deliveries or (np.nan, {})
    by_source = (
        metrics.events(series.asked, series.promised, power, series.baseline, series.step_seconds)
        for power in (series.baseline + deviation, series.measured_clear_of_edges(), series.simulated)
    )
    for settled, measured, simulated in zip(*by_source, strict=True):
        event = next((each for each in (settled, measured) if each.known_hours), simulated)
        baseline = baselines[event.first] if event is settled else EventBaseline("plan")
        span = series.span(event.first, event.stop)
        during = slice(event.first, event.stop)
        yield {
            "start": span.left,
            "end": span.right,
            **{key: figure for key, figure in event._asdict().items() if key not in ("first", "stop")},
            "method": baseline.method,
            "low": event.delivered + baseline.below * event.known_hours,
            "high": event.delivered + baseline.above * event.known_hours,
            "source": "simulated" if event is simulated else series.metered_as,
            "homes": float(series.homes[during].mean()),
            "comfort": _comfort(series, during),
        }


def _cost(series: FleetSeries) -> Record:
    power, source = _drawn(series, ~np.isnan(series.price))
    price = np.where(np.isnan(power + series.baseline), np.nan, series.price)
    paid = metrics.cost(price, power, series.baseline, series.step_seconds)
    return paid._asdict() | {
        "promised_cost": metrics.cost(price, series.promised, series.baseline, series.step_seconds).cost,
        "saving": paid.saving,
        "saving_a_home": metrics.cost(price / series.homes, power, series.baseline, series.step_seconds).saving,
        "saving_percent": paid.saving_percent,
        "known_hours": float(np.isfinite(price).sum() * series.step_hours),
        "source": source,
    }


def _discomfort(series: FleetSeries) -> Record:
    record: Record = {"side": " or ".join(sorted({"cold" if kind == "heating" else "warm" for kind in series.kinds}))}
    for prefix, share in (("", series.uncomfortable), ("idle_", series.uncomfortable_idle)):
        record[f"{prefix}peak_share"] = float(np.nanmax(share))
        record[f"{prefix}hours_a_home"] = float(np.nansum(share) * series.step_hours)
    return record


def _range(values: Any) -> Record:
    return {"lowest": float(np.nanmin(values)), "highest": float(np.nanmax(values))}


def key_figures(series: FleetSeries, deliveries: Deliveries | None = None) -> Record:
    """Only those that the site has a use for; none if it merely follows a request."""
    record: Record = {}
    if not np.isnan(offsets := np.array(list(series.offset.values()))).all():
        record["offset"] = _range(offsets)
    if not np.isnan(series.price).all():
        record["price"] = _range(series.price) | {"mean": float(np.nanmean(series.price)), "currency": series.currency}
        record["cost"] = _cost(series)
    if not np.isnan(series.asked).all():
        record["events"] = list(_events(series, deliveries))
    if "events" in record or "price" in record:
        power, source = _drawn(series)
        record["rebound"] = {"power": metrics.rebound(power, series.baseline, series.step_seconds), "source": source}
    if record and not np.isnan(series.uncomfortable).all():
        record["discomfort"] = _discomfort(series)
    if series.ran_cold:
        record["hot_water"] = dict(zip(("ran_cold", "idle_ran_cold"), series.ran_cold, strict=True))
    if record and not math.isnan((comfort := _comfort(series))["warmest"]):
        record["comfort"] = comfort | {"against": "setpoint" if series.against_setpoint else "no plan"}
    return record
