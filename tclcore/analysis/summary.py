"""A plan in a few lines."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from tclcore.analysis.cohorts import cohort_record, cohort_rows
from tclcore.analysis.course import Course
from tclcore.analysis.display import Row, TextTable, amount, in_local_time, local_span, markdown_text, power_text
from tclcore.analysis.protection import why_outside
from tclcore.analysis.terms import WATER_HEATER_LIMIT, Terms, metered_as, plan_terms
from tclcore.analysis.worth import MOST_EVENTS, worth, worth_rows
from tclcore.settings.weather import SYNTHETIC_WEATHER

_STAGES = ("build", "solve", "extract", "validate")
_MOST_GROUPS = 6


def _lines(plan: xr.Dataset, attribute: str) -> list[str]:
    return [line for line in str(plan.attrs.get(attribute, "")).splitlines() if line.strip()]


def reasons(plan: xr.Dataset) -> list[str]:
    """Why the plan was rejected, or why its run fell back."""
    return _lines(plan, "failures")


def status_text(attributes: Mapping[Any, Any]) -> str:
    """The status in words. A what-if that passed is stored as published, but no device ever gets it."""
    status = attributes.get("status", "unknown")
    if not attributes.get("what_if"):
        return status
    return "what-if" if status == "published" else f"what-if, {status}"


def measured_text(attributes: Mapping[Any, Any]) -> str:
    """How far the meter was from the promise in the day before a plan; empty if that is not known."""
    if "measured_error" not in attributes:
        return ""
    how, hours = metered_as(attributes["name"]), amount(attributes["measured_hours"])
    return f"{attributes['measured_error']:.2f}% {how}, in {hours} h of the last day"


def _comfort(scores: Mapping[Any, Any], terms: Terms) -> str:
    allowed, why = any(terms.allowances.values()), why_outside(scores, terms)
    steered, idle = (terms.degrees.change_text(scores[key]) for key in ("excursion", "thermostat_excursion"))
    return (
        f"at most {steered} outside the band{' and its allowance' * allowed}, simulated "
        f"(thermostats {idle}{' outside the band alone' * allowed})"
    ) + f". {why}" * bool(why)


def _bands(plan: xr.Dataset) -> list[dict[str, Any]]:
    return list(json.loads(plan.attrs.get("event_bands", "[]")))


def _band_rows(plan: xr.Dataset, terms: Terms) -> Iterator[Row]:
    homes = int(plan.device_count.astype("int64").sum())
    for band in _bands(plan)[:MOST_EVENTS]:
        p90, p50 = (power_text(band[name], homes) for name in ("p90", "p50"))
        span = local_span(band["start"], band["end"], terms.zone)
        yield "Confidence", f"{span}: every quarter-hour {band['direction']}s {p90} at P90, and {p50} at P50"


def _outcome(plan: xr.Dataset, terms: Terms) -> Iterator[Row]:
    scores = plan.attrs
    if "tracking_error" not in scores:
        return
    yield from worth_rows(worth(Course.of(plan)), terms.zone, terms.degrees)
    yield from _band_rows(plan, terms)
    yield from cohort_rows(plan, terms)
    simulated = f"{scores['tracking_error']:.2f}% of rated power, simulated (limit {scores['tracking_limit']:.2f}%)"
    measured = measured_text(scores) or ("nothing measured in the last day" if terms.meter else "")
    yield "Tracking error", f"{simulated}; {measured}" if measured else simulated
    if math.isfinite(scores["request_error"]):
        idle = f"thermostats {scores['thermostat_request_error']:.2f}%"
        yield "From the request", f"{scores['request_error']:.2f}% of rated power, simulated ({idle})"
    elif terms.events:
        yield "Event", "none in this plan"
    yield "Comfort", _comfort(scores, terms)
    ratio = scores["switching_ratio"]
    wear = f"{ratio:.2f} times the thermostats' switches" if math.isfinite(ratio) else "thermostats would not switch"
    yield "Compressors", f"{scores['short_cycles']:,} short cycles; {wear} (simulated)"


def _flexibility(plan: xr.Dataset) -> Iterator[Row]:
    if "flexibility" not in plan:
        return
    count = plan.sizes["group"]
    for name, text in zip(plan.group.to_numpy()[:_MOST_GROUPS], plan.flexibility.to_numpy(), strict=False):
        yield "Flexibility", text if count == 1 else f"{name}: {text}"
    if count > _MOST_GROUPS:
        yield "Flexibility", f"The report has the other {count - _MOST_GROUPS} groups."


def _making(plan: xr.Dataset) -> Iterator[Row]:
    attributes = plan.attrs
    sources = {"weather": "weather_source", "state": "state_source"}
    named = {word: attributes.get(key, "none").replace("_", " ") for word, key in sources.items()}
    used = [f"{word} from {source}" for word, source in named.items() if source != "none"]
    if used:
        yield "Inputs", ", ".join(used)
    if "solver_status" in attributes:
        seconds = sum(attributes.get(f"{stage}_seconds", 0) for stage in _STAGES)
        solver = f"{attributes['solver']} ({attributes['solver_status']})"
        yield "Solver", f"{solver}, {attributes['model']} model, planned in {seconds:.1f} s"


def plan_summary(plan: xr.Dataset) -> list[Row]:
    """Label and value rows of plain text, each on one line. A label may come more than once."""
    attributes, groups = plan.attrs, plan.sizes["group"]
    terms, unmet = plan_terms(attributes), _lines(plan, "unmet_limits")
    credits = _lines(plan, "weather_attribution")
    devices = f"{int(plan.device_count.astype('int64').sum()):,} devices" + (f" in {groups} groups" * (groups > 1))
    rows = [
        ("Plan", f"{attributes['name']}, {local_span(attributes['start'], attributes['end'], terms.zone)}"),
        ("Status", status_text(attributes)),
        *(("Not met" if attributes.get("status") == "published" else "Why", line) for line in reasons(plan)),
        *(("Limit not met", line) for line in unmet),
        *(("In force", line) for line in _lines(plan, "consequence")),
        *[("Caution", SYNTHETIC_WEATHER)] * (SYNTHETIC_WEATHER in credits),
        ("Fleet", f"{devices}, {attributes['capacity']:,.6g} MW rated"),
        *_outcome(plan, terms),
        *_flexibility(plan),
        *_making(plan),
        *[("Caution", WATER_HEATER_LIMIT)] * terms.water_heaters,
        *(("Note", line) for line in _lines(plan, "validation_notes")),
        *(("Warning", line) for line in _lines(plan, "warnings") if line not in unmet),
        *(("Credit", line) for line in credits if line != SYNTHETIC_WEATHER),
    ]
    return [(label, in_local_time(value, terms.zone)) for label, value in rows]


def plan_doubts(plan: xr.Dataset) -> list[str]:
    """All that the summary warns of."""
    labels = ("Not met", "Why", "Limit not met", "Caution", "Note", "Warning")
    rows = [(label, words) for label, words in plan_summary(plan) if label in labels]
    return [f"A plan for this would be rejected. {words}" if label == "Why" else words for label, words in rows]


def summary_record(plan: xr.Dataset) -> dict[str, Any]:
    """For JSON, what the summary says beyond the plan's plain attributes."""
    terms = plan_terms(plan.attrs)
    cautions: dict[str, Any] = {"caution": WATER_HEATER_LIMIT} if terms.water_heaters else {}
    cautions |= {"event_bands": bands} if (bands := _bands(plan)) else {}
    return (
        {"unmet_limits": _lines(plan, "unmet_limits")} | worth(Course.of(plan)) | cohort_record(plan, terms) | cautions
    )


def markdown_summary(plan: xr.Dataset) -> str:
    """`plan_summary` as a Markdown table, in which users' text stays text."""
    (_, title), status, *rows = plan_summary(plan)
    return f"### Plan for {markdown_text(title)}\n\n{TextTable(list(status), [list(row) for row in rows]).markdown()}"
