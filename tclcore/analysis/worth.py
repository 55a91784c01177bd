"""Events, cost, rebound and comfort of a plan or a span, as figures for JSON and as rows of text."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tclcore.analysis import value
from tclcore.analysis.course import Course
from tclcore.analysis.display import Degrees, Row, TextTable, amount, local_span, number, power_text
from tclcore.arrays import FloatArray
from tclcore.simulation.result import DISCOMFORT

#: More events than this are added up in the text.
MOST_EVENTS = 6

Record = dict[str, Any]

_BASELINES = {
    "control-group": "the control group",
    "regression": "a weather regression",
    "model": "the fleet's model scaled to the meter",
    "plan": "the plans' own baseline",
}


class EventBaseline(NamedTuple):
    method: str
    """One of a settlement's, or "model" or "plan"."""
    below: float = math.nan
    """From the event's mean power to the low end of its 90% interval [MW]."""
    above: float = math.nan


class Deliveries(NamedTuple):
    """What a course's events delivered against better baselines than the plans' own."""

    moved: FloatArray
    """The load less that baseline in each step [MW]; NaN where it is not known."""
    baselines: dict[int, EventBaseline]
    """By each event's first step."""


def _delivered(course: Course, steps: Any = slice(None)) -> tuple[FloatArray, str]:
    """The meter, if it has any of these steps."""
    if np.isnan((course.measured - course.baseline)[steps]).all():
        return course.simulated, "simulated"
    return course.measured, course.metered_as


def _comfort(course: Course, steps: slice = slice(None)) -> Record:
    warmer = np.array([each[steps] for each in course.warmer.values()])
    return value.comfort(warmer, course.step_seconds)._asdict()


def clear_of_edges(course: Course) -> FloatArray:
    """The measured power without a slow meter's readings across an event's edge, which belong to neither side."""
    across = pd.Series(np.isnan(course.asked)).groupby(course.reading).transform("nunique").to_numpy() > 1
    return np.where(across, np.nan, course.measured)


def _events(course: Course, deliveries: Deliveries | None) -> Iterator[Record]:
    step = pd.Timedelta(seconds=course.step_seconds)
    moved, baselines = deliveries or (np.nan, {})
    powers = course.baseline + moved, clear_of_edges(course), course.simulated
    by_source = (
        value.events(course.asked, course.promised, power, course.baseline, course.step_seconds) for power in powers
    )
    for settled, measured, simulated in zip(*by_source, strict=True):
        event = next((each for each in (settled, measured) if each.known_hours), simulated)
        source = "simulated" if event is simulated else course.metered_as
        method, below, above = baselines[event.first] if event is settled else EventBaseline("plan")
        figures = {key: each for key, each in event._asdict().items() if key not in ("first", "stop")}
        figures["method"] = method
        figures["low"] = event.delivered + below * event.known_hours
        figures["high"] = event.delivered + above * event.known_hours
        span = {"start": course.times[event.first], "end": course.times[event.stop - 1] + step}
        during = slice(event.first, event.stop)
        homes = float(course.homes[during].mean())
        yield span | figures | {"source": source, "homes": homes, "comfort": _comfort(course, during)}


def _cost(course: Course) -> Record:
    power, source = _delivered(course, ~np.isnan(course.price))
    known = ~np.isnan(course.price + power + course.baseline)
    paid, promised = (
        value.cost(np.where(known, course.price, np.nan), each, course.baseline, course.step_seconds)
        for each in (power, course.promised)
    )
    return paid._asdict() | {
        "promised_cost": promised.cost,
        "saving": paid.saving,
        "saving_a_home": value.cost(course.price / course.homes, power, course.baseline, course.step_seconds).saving,
        "saving_percent": paid.saving_percent,
        "known_hours": float(known.sum() * course.step_seconds / 3600),
        "source": source,
    }


def _discomfort(course: Course) -> Record:
    hours = course.step_seconds / 3600
    side = " or ".join(sorted({"cold" if kind == "heating" else "warm" for kind in course.kinds}))
    record: Record = {"side": side}
    for prefix, share in (("", course.uncomfortable), ("idle_", course.uncomfortable_idle)):
        record[f"{prefix}peak_share"] = float(np.nanmax(share))
        record[f"{prefix}hours_a_home"] = float(np.nansum(share) * hours)
    return record


def _range(values: Any) -> Record:
    return {"lowest": float(np.nanmin(values)), "highest": float(np.nanmax(values))}


def worth(course: Course, deliveries: Deliveries | None = None) -> Record:
    """What the site uses of `offset`, `turns`, `price`, `cost`, `events`, `rebound`, and the homes' comfort."""
    record: Record = {}
    if not np.isnan(offsets := np.array(list(course.offset.values()))).all():
        record["offset"] = _range(offsets)
    if turns := {name: _range(borne) for name, borne in course.borne.items() if borne.any()}:
        record["turns"] = turns
    if not np.isnan(course.price).all():
        record["price"] = _range(course.price) | {"mean": float(np.nanmean(course.price)), "currency": course.currency}
        record["cost"] = _cost(course)
    if not np.isnan(course.asked).all():
        record["events"] = list(_events(course, deliveries))
    if "events" in record or "price" in record:
        power, source = _delivered(course)
        record["rebound"] = {"power": value.rebound(power, course.baseline, course.step_seconds), "source": source}
    if record and not np.isnan(course.uncomfortable).all():
        record["discomfort"] = _discomfort(course)
    if course.ran_cold:
        record["hot_water"] = dict(zip(("ran_cold", "idle_ran_cold"), course.ran_cold, strict=True))
    if record and not math.isnan((comfort := _comfort(course))["warmest"]):
        record["comfort"] = comfort | {"against": "setpoint" if course.against_setpoint else "no plan"}
    return record


def _hours(event: Record) -> float:
    return (event["end"] - event["start"]).total_seconds() / 3600


def _mean_powers(events: list[Record]) -> list[float]:
    """What the events asked, were promised and got [MW], as means over their time and in the direction asked."""
    hours, known = sum(map(_hours, events)), sum(event["known_hours"] for event in events)
    return [
        sum(math.copysign(1, event["asked"]) * event[key] for event in events) / span if span else math.nan
        for key, span in (("asked", hours), ("promised", hours), ("delivered", known))
    ]


def _powers_text(events: list[Record]) -> str:
    homes = sum(event["homes"] for event in events) / len(events)
    asked, promised, delivered = (power_text(power, homes) for power in _mean_powers(events))
    return f"{asked}, promised {promised}, delivered {delivered}"


def _basis(event: Record) -> str:
    """Where an event's delivery comes from, and what it is held against."""
    if event["source"] == "simulated":
        return "simulated"
    return f"{event['source']} against {_BASELINES.get(event['method'], 'the rule ' + event['method'])}"


def _event_text(event: Record, zone: str) -> str:
    sign, verb = (-1, "shed") if event["asked"] < 0 else (1, "absorb")
    share = f", {event['share']:z.0%} of what was asked" if math.isfinite(event["share"]) else ""
    part = f", in {amount(event['known_hours'])} h of it" if event["known_hours"] < _hours(event) - 1e-9 else ""
    low, high = sorted(sign * event[key] for key in ("low", "high"))
    interval = f"; 90% interval {amount(low)} to {amount(high)} MWh" if math.isfinite(low) else ""
    rebound = f"; rebound {amount(event['rebound'])} MW" if math.isfinite(event["rebound"]) else ""
    return (
        f"{local_span(event['start'], event['end'], zone)}: asked to {verb} {_powers_text([event])}. That is "
        f"{amount(sign * event['delivered'])} MWh{share} ({_basis(event)}{part}{interval}){rebound}"
    )


def _event_rows(events: list[Record], zone: str) -> Iterator[Row]:
    if len(events) <= MOST_EVENTS:
        yield from (("Event", _event_text(event, zone)) for event in events)
        return
    energy = amount(sum(math.copysign(1, event["asked"]) * event["delivered"] for event in events))
    sources = " or ".join(sorted(set(map(_basis, events))))
    yield "Events", f"{len(events):,}, which on average asked {_powers_text(events)}. That is {energy} MWh ({sources})"


def _money(figure: float, price: Record) -> str:
    return f"{amount(figure)} {price['currency']}".strip()


def _cost_text(price: Record, cost: Record) -> str:
    percent = f", or {abs(cost['saving_percent']):.1f}%" if math.isfinite(cost["saving_percent"]) else ""
    sign, verb = (1, "saved") if cost["saving"] >= 0 else (-1, "lost")
    return (
        f"{verb} {_money(sign * cost['saving'], price)} ({_money(sign * cost['saving_a_home'], price)} a home)"
        f"{percent}. Energy cost {amount(cost['cost'])} ({cost['source']}, {amount(cost['known_hours'])} h) against "
        f"{amount(cost['idle_cost'])} at the estimated baseline; promised {amount(cost['promised_cost'])}"
    )


def _discomfort_row(record: Record, degrees: Degrees) -> Row:
    def figures(prefix: str) -> tuple[str, str]:
        return f"{record[f'{prefix}peak_share']:.0%}", f"{amount(60 * record[f'{prefix}hours_a_home'])} min"

    (share, time), (idle_share, idle_time) = figures(""), figures("idle_")
    margin = degrees.change_text(DISCOMFORT, "g")
    return (
        "Discomfort" if " or " in record["side"] else f"{record['side'].capitalize()} homes",
        f"up to {share} at once were over {margin} beyond their usual band, for {time} a home on average; "
        f"with no plan, {idle_share} and {idle_time} (simulated)",
    )


def headline_rows(record: Record, zone: str, degrees: Degrees) -> Iterator[Row]:
    """What an operator asks first of `worth`: the power, the money, and the homes that felt it."""
    yield from _event_rows(record.get("events", []), zone)
    if "price" in record:
        yield "Cost", _cost_text(record["price"], record["cost"])
    if "discomfort" in record:
        yield _discomfort_row(record["discomfort"], degrees)
    if water := record.get("hot_water"):
        shares = f"{water['ran_cold']:.1%} of the homes with a tank run out, against {water['idle_ran_cold']:.1%}"
        yield "Hot water", f"{shares} with no plan (simulated, over one plan's horizon)"


def detail_rows(record: Record, degrees: Degrees) -> Iterator[Row]:
    """The rest of `worth` in words."""
    if price := record.get("price"):
        span = f"{amount(price['lowest'])} to {_money(price['highest'], price)}"
        yield "Price", f"{span} per MWh, {amount(price['mean'])} on average"
    if (rebound := record.get("rebound")) and math.isfinite(rebound["power"]):
        peak = f"{amount(rebound['power'])} MW above the baseline over 15 min"
        yield "Rebound", f"at most {peak}, preparation included ({rebound['source']})"
    if offset := record.get("offset"):
        highest = degrees.change_text(offset["highest"], "+z.2f")
        mean = " in the mean over cohorts" * ("turns" in record)
        yield "Offset", f"{degrees.change(offset['lowest']):+z.2f} to {highest}{mean}, as planned"
    for name, borne in record.get("turns", {}).items():
        least, most = (amount(degrees.change(each)) for each in borne.values())
        yield "Turns", f"each cohort of {name} bears {least} to {most} degree-hours of offset"
    if comfort := record.get("comfort"):
        against = "with no plan" if comfort["against"] == "no plan" else "the setpoint"
        warmer, cooler = (degrees.change_text(abs(comfort[key])) for key in ("warmest", "coolest"))
        yield (
            "Comfort cost",
            f"devices' mean up to {warmer} warmer and {cooler} cooler than {against}; "
            f"{amount(degrees.change(comfort['degree_hours']))} degree-hours (simulated)",
        )


def worth_rows(record: Record, zone: str, degrees: Degrees) -> list[Row]:
    return [*headline_rows(record, zone, degrees), *detail_rows(record, degrees)]


def event_table(record: Record, zone: str, degrees: Degrees) -> TextTable:
    rows = []
    for event in record.get("events", []):
        powers = [math.copysign(1, event["asked"]) * power for power in _mean_powers([event])]
        rows.append(
            [
                local_span(event["start"], event["end"], zone),
                *map(number, powers),
                number(1000 * powers[-1] / event["homes"]),
                number(100 * event["share"], 0),
                number(event["rebound"]),
                number(degrees.change(max(event["comfort"]["warmest"], event["comfort"]["coolest"], key=abs))),
                f"{_basis(event)}, {amount(event['known_hours'])} of {amount(_hours(event))} h",
            ]
        )
    powers_heads = [*(f"{word} [MW]" for word in ("Asked", "Promised", "Delivered")), "A home [kW]"]
    return TextTable(
        ["Event", *powers_heads, "Share [%]", "Rebound [MW]", f"Warmer [{degrees.symbol}]", "Delivery"], rows
    )
