"""Events, cost, rebound and comfort of a plan or a span, as figures for JSON and as rows of text."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tclcore.analysis import value
from tclcore.analysis.course import Course
from tclcore.analysis.display import Row, TextTable, amount, local_span, number
from tclcore.arrays import FloatArray

#: More events than this are added up in the text.
MOST_EVENTS = 6

Record = dict[str, Any]


def _delivered(course: Course, steps: Any = slice(None)) -> tuple[FloatArray, str]:
    """The meter, if it has any of these steps."""
    if np.isnan((course.measured - course.baseline)[steps]).all():
        return course.simulated, "simulated"
    return course.measured, course.metered_as


def _comfort(course: Course, steps: slice = slice(None)) -> Record:
    warmer = np.array([each[steps] for each in course.warmer.values()])
    return value.comfort(warmer, course.step_seconds)._asdict()


def _events(course: Course) -> Iterator[Record]:
    step = pd.Timedelta(seconds=course.step_seconds)
    # A slow meter's reading across an event's edge cannot say on which side the energy was drawn.
    across = pd.Series(np.isnan(course.asked)).groupby(course.reading).transform("nunique").to_numpy() > 1
    by_source = (
        value.events(course.asked, course.promised, power, course.baseline, course.step_seconds)
        for power in (np.where(across, np.nan, course.measured), course.simulated)
    )
    for measured, simulated in zip(*by_source, strict=True):
        event, source = (measured, course.metered_as) if measured.known_hours else (simulated, "simulated")
        figures = {key: each for key, each in event._asdict().items() if key not in ("first", "stop")}
        span = {"start": course.times[event.first], "end": course.times[event.stop - 1] + step}
        yield span | figures | {"source": source, "comfort": _comfort(course, slice(event.first, event.stop))}


def _cost(course: Course) -> Record:
    power, source = _delivered(course, ~np.isnan(course.price))
    known = ~np.isnan(course.price + power + course.baseline)
    paid, promised = (
        value.cost(np.where(known, course.price, np.nan), each, course.baseline, course.step_seconds)
        for each in (power, course.promised)
    )
    return paid._asdict() | {
        "promised_cost": promised.cost,
        "saving_percent": paid.saving_percent,
        "known_hours": float(known.sum() * course.step_seconds / 3600),
        "source": source,
    }


def _range(values: Any) -> Record:
    return {"lowest": float(np.nanmin(values)), "highest": float(np.nanmax(values))}


def worth(course: Course) -> Record:
    """Only what the site uses: any of `offset`, `price`, `cost`, `events`, `rebound` and `comfort`."""
    record: Record = {}
    if not np.isnan(offsets := np.array(list(course.offset.values()))).all():
        record["offset"] = _range(offsets)
    if not np.isnan(course.price).all():
        record["price"] = _range(course.price) | {"mean": float(np.nanmean(course.price)), "currency": course.currency}
        record["cost"] = _cost(course)
    if not np.isnan(course.asked).all():
        record["events"] = list(_events(course))
    if "events" in record or "price" in record:
        power, source = _delivered(course)
        record["rebound"] = {"power": value.rebound(power, course.baseline, course.step_seconds), "source": source}
    if record and not math.isnan((comfort := _comfort(course))["warmest"]):
        record["comfort"] = comfort | {"against": "setpoint" if course.against_setpoint else "no plan"}
    return record


def _hours(event: Record) -> float:
    return (event["end"] - event["start"]).total_seconds() / 3600


def _event_text(event: Record, zone: str) -> str:
    sign, verb = (-1, "shed") if event["asked"] < 0 else (1, "absorb")
    asked, promised, delivered = (amount(sign * event[key]) for key in ("asked", "promised", "delivered"))
    share = f"{event['share']:z.0%}, " if math.isfinite(event["share"]) else ""
    part = f" in {amount(event['known_hours'])} h of it" if event["known_hours"] < _hours(event) - 1e-9 else ""
    against = " against the estimated baseline" * (event["source"] != "simulated")
    rebound = f"; rebound {amount(event['rebound'])} MW" if math.isfinite(event["rebound"]) else ""
    return (
        f"{local_span(event['start'], event['end'], zone)}: asked to {verb} {asked} MWh, promised {promised}, "
        f"delivered {delivered} ({share}{event['source']}{part}{against}){rebound}"
    )


def _event_rows(events: list[Record], zone: str) -> Iterator[Row]:
    if len(events) <= MOST_EVENTS:
        yield from (("Event", _event_text(event, zone)) for event in events)
        return
    asked, promised, delivered = (
        amount(sum(math.copysign(1, event["asked"]) * event[key] for event in events))
        for key in ("asked", "promised", "delivered")
    )
    sources = " or ".join(sorted({event["source"] for event in events}))
    yield "Events", f"{len(events):,}, which asked {asked} MWh; promised {promised}, delivered {delivered} ({sources})"


def _cost_rows(price: Record, cost: Record) -> Iterator[Row]:
    def money(figure: float) -> str:
        return f"{amount(figure)} {price['currency']}".strip()

    yield "Price", f"{amount(price['lowest'])} to {money(price['highest'])} per MWh, {amount(price['mean'])} on average"
    saving = cost["saving_percent"]
    change = f": {abs(saving):.1f}% {'less' if saving >= 0 else 'more'}" if math.isfinite(saving) else ""
    yield (
        "Cost",
        f"{money(cost['cost'])} ({cost['source']}, {amount(cost['known_hours'])} h) against "
        f"{amount(cost['idle_cost'])} at the estimated baseline{change}; promised {amount(cost['promised_cost'])}",
    )


def worth_rows(record: Record, zone: str) -> Iterator[Row]:
    """`worth` in words."""
    yield from _event_rows(record.get("events", []), zone)
    if "price" in record:
        yield from _cost_rows(record["price"], record["cost"])
    if (rebound := record.get("rebound")) and math.isfinite(rebound["power"]):
        peak = f"{amount(rebound['power'])} MW above the baseline over 15 min"
        yield "Rebound", f"at most {peak}, preparation included ({rebound['source']})"
    if offset := record.get("offset"):
        yield "Offset", f"{offset['lowest']:+z.2f} to {offset['highest']:+z.2f} °C, as planned"
    if comfort := record.get("comfort"):
        against = "with no plan" if comfort["against"] == "no plan" else "the setpoint"
        yield (
            "Comfort cost",
            f"devices' mean up to {comfort['warmest']:.2f} °C warmer and {abs(comfort['coolest']):.2f} °C cooler than "
            f"{against}; {amount(comfort['degree_hours'])} degree-hours (simulated)",
        )


def event_table(record: Record, zone: str) -> TextTable:
    rows = [
        [
            local_span(event["start"], event["end"], zone),
            *(number(event[key]) for key in ("asked", "promised", "delivered")),
            number(100 * event["share"], 0),
            number(event["rebound"]),
            number(max(event["comfort"]["warmest"], event["comfort"]["coolest"], key=abs)),
            f"{event['source']}, {amount(event['known_hours'])} of {amount(_hours(event))} h",
        ]
        for event in record.get("events", [])
    ]
    energies = [f"{word} [MWh]" for word in ("Asked", "Promised", "Delivered")]
    return TextTable(["Event", *energies, "Share [%]", "Rebound [MW]", "Warmer [°C]", "Delivery"], rows)
