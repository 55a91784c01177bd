"""A plan in a few lines."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from tclcore.analysis.cohorts import cohort_record, cohort_rows, hour_rows
from tclcore.analysis.comfort import comfort_verdict, excursion_text
from tclcore.analysis.display import (
    Record,
    Row,
    TextTable,
    amount,
    in_local_time,
    local_span,
    markdown_text,
    power_text,
    state_text,
)
from tclcore.analysis.fleet_series import FleetSeries
from tclcore.analysis.key_figures import key_figures
from tclcore.analysis.stored_settings import WATER_HEATER_LIMIT, StoredSettings, metered_as, stored_settings
from tclcore.analysis.wording import MOST_EVENTS, cost_rows, detail_rows, event_rows, shift_text, wear_text
from tclcore.settings.weather import SYNTHETIC_WEATHER

_STAGES = ("build", "solve", "extract", "validate")
_MOST_GROUPS = 6


def listed_in(plan: xr.Dataset, attribute: str) -> list[str]:
    """The lines of an attribute such as `failures` or `warnings`."""
    return [line for line in str(plan.attrs.get(attribute, "")).splitlines() if line.strip()]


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
    how = metered_as(attributes["name"])
    return f"{attributes['measured_error']:.2f}% {how}, in {amount(attributes['measured_hours'])} h of the last day"


def _homes(plan: xr.Dataset) -> int:
    return int(plan.device_count.astype("int64").sum())


def _bands(plan: xr.Dataset) -> list[Record]:
    return list(json.loads(plan.attrs.get("event_bands", "[]")))


def _result_rows(plan: xr.Dataset, settings: StoredSettings) -> Iterator[Row]:
    """What an operator asks first: the power, how sure it is, the money and the homes."""
    fleet = FleetSeries.of(plan)
    figures = key_figures(fleet)
    cohorts = cohort_record(plan, settings.zone)
    if "prescribed_offset" in plan:
        yield from hour_rows(cohorts, settings.zone)
    yield from event_rows(figures, settings.zone)
    asked = math.isfinite(plan.attrs["request_error"])
    if settings.has_events and not asked:
        yield "Event", "none in this plan"
    if asked and not settings.has_events:
        yield "Asked", shift_text(plan.request_power - plan.baseline_power, fleet)
        yield "Promised", shift_text(plan.reference_power - plan.baseline_power, fleet)
    for band in _bands(plan)[:MOST_EVENTS]:
        p90, p50 = (power_text(band[name], _homes(plan)) for name in ("p90", "p50"))
        span = local_span(band["start"], band["end"], settings.zone)
        yield "Confidence", f"{span}: every quarter-hour {band['direction']}s {p90} at P90, and {p50} at P50"
    yield from cost_rows(figures, settings.degrees)
    yield from detail_rows(figures, settings.degrees)
    yield from cohort_rows(cohorts, settings)
    if opted_out := plan.attrs.get("opted_out"):
        yield "Opt-outs", f"{amount(100 * opted_out, 2)}% of the customers (simulated)"


def _validation_rows(scores: Mapping[Any, Any], settings: StoredSettings) -> Iterator[Row]:
    simulated = f"{scores['tracking_error']:.2f}% of rated power, simulated (limit {scores['tracking_limit']:.2f}%)"
    measured = measured_text(scores) or ("nothing measured in the last day" if settings.has_meter else "")
    yield "Tracking error", f"{simulated}; {measured}" if measured else simulated
    if math.isfinite(scores["request_error"]):
        idle = f"thermostats {scores['thermostat_request_error']:.2f}%"
        yield "From the request", f"{scores['request_error']:.2f}% of rated power, simulated ({idle})"
    if settings.only_tanks:
        return
    outside = excursion_text(
        scores["excursion"], scores["thermostat_excursion"], settings.degrees, allowance=settings.allows_offsets
    )
    _, cause = comfort_verdict(scores, settings)
    yield "Comfort", f"simulated devices go {outside}" + f". {cause}" * bool(cause)
    yield "Compressors", f"{wear_text(scores['short_cycles'], scores['switching_ratio'])} (simulated)"


def _flexibility_rows(plan: xr.Dataset, settings: StoredSettings) -> Iterator[Row]:
    """For the groups that follow a policy. The others have their row of cohorts."""
    if "flexibility" not in plan:
        return
    by_group = zip(settings.groups.items(), plan.flexibility.to_numpy(), strict=False)
    texts = [(name, text) for (name, group), text in by_group if group.control == "policy"]
    for name, text in texts[:_MOST_GROUPS]:
        yield "Flexibility", text if plan.sizes["group"] == 1 else f"{name}: {text}"
    if len(texts) > _MOST_GROUPS:
        yield "Flexibility", f"The report has the other {len(texts) - _MOST_GROUPS} groups."


def _run_rows(attributes: Mapping[Any, Any]) -> Iterator[Row]:
    sources = {"weather": attributes.get("weather_source"), "start": state_text(attributes.get("state_source", ""))}
    if used := [f"{word} from {source}" for word, source in sources.items() if source and source != "none"]:
        yield "Inputs", ", ".join(used)
    if "solver_status" in attributes:
        seconds = sum(attributes.get(f"{stage}_seconds", 0) for stage in _STAGES)
        solver = f"{attributes['solver']} ({attributes['solver_status']})"
        yield "Solver", f"{solver}, {attributes['model']} model, planned in {seconds:.1f} s"


def plan_summary(plan: xr.Dataset) -> list[Row]:
    """Label and value rows of plain text, each on one line. A label may come more than once."""
    attributes = plan.attrs
    settings = stored_settings(attributes["settings"])
    unmet = listed_in(plan, "unmet_limits")
    credits = listed_in(plan, "weather_attribution")
    groups = f" in {plan.sizes['group']} groups" * (plan.sizes["group"] > 1)
    validated = "tracking_error" in attributes
    failed = "Not met" if attributes.get("status") == "published" else "Why"
    rows = [
        ("Plan", f"{attributes['name']}, {local_span(attributes['start'], attributes['end'], settings.zone)}"),
        ("Status", status_text(attributes)),
        *((failed, line) for line in listed_in(plan, "failures")),
        *(("Limit not met", line) for line in unmet),
        *(("In force", line) for line in listed_in(plan, "consequence")),
        *[("Caution", SYNTHETIC_WEATHER)] * (SYNTHETIC_WEATHER in credits),
        ("Fleet", f"{_homes(plan):,} devices{groups}, {attributes['capacity']:,.6g} MW rated"),
        *([*_result_rows(plan, settings), *_validation_rows(attributes, settings)] if validated else ()),
        *_flexibility_rows(plan, settings),
        *_run_rows(attributes),
        *[("Caution", WATER_HEATER_LIMIT)] * settings.has_mixed_tanks,
        *(("Note", line) for line in listed_in(plan, "validation_notes")),
        *(("Warning", line) for line in listed_in(plan, "warnings") if line not in unmet),
        *(("Credit", line) for line in credits if line != SYNTHETIC_WEATHER),
    ]
    return [(label, in_local_time(value, settings.zone)) for label, value in rows]


def plan_warnings(plan: xr.Dataset) -> list[str]:
    """All that the summary warns of, for a bid that rests on this plan."""
    rejected = "A plan for this would be rejected. " * (plan.attrs["status"] != "published")
    return [
        *(rejected + line for line in listed_in(plan, "failures")),
        *listed_in(plan, "unmet_limits"),
        *[WATER_HEATER_LIMIT] * stored_settings(plan.attrs["settings"]).has_mixed_tanks,
        *listed_in(plan, "warnings"),
    ]


def summary_record(plan: xr.Dataset) -> Record:
    """For JSON, what the summary says beyond the plan's plain attributes."""
    settings = stored_settings(plan.attrs["settings"])
    record: Record = {"unmet_limits": listed_in(plan, "unmet_limits")}
    record |= key_figures(FleetSeries.of(plan)) | cohort_record(plan, settings.zone)
    if bands := _bands(plan):
        record["event_bands"] = bands
    return record | ({"caution": WATER_HEATER_LIMIT} if settings.has_mixed_tanks else {})


def markdown_summary(plan: xr.Dataset) -> str:
    """`plan_summary` as a Markdown table, in which users' text stays text."""
    (_, title), status, *rows = plan_summary(plan)
    return f"### Plan for {markdown_text(title)}\n\n{TextTable(list(status), [list(row) for row in rows]).markdown()}"
