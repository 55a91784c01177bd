"""A plan in a few lines."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from tclcore.analysis.display import Table, local_span, markdown_text, one_line, site_zone

Row = tuple[str, str]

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


def _outcome(plan: xr.Dataset) -> Iterator[Row]:
    scores = plan.attrs
    if "tracking_error" not in scores:
        return
    yield "Tracking error", f"{scores['tracking_error']:.2f}% of rated power (limit {scores['tracking_limit']:.2f}%)"
    yield (
        "From the request",
        f"{scores['request_error']:.2f}% of rated power (thermostats {scores['thermostat_request_error']:.2f}%)",
    )
    yield (
        "Comfort",
        f"at most {scores['excursion']:.2f} °C outside the band (thermostats {scores['thermostat_excursion']:.2f} °C)",
    )
    ratio = scores["switching_ratio"]
    wear = f"{ratio:.2f} times the thermostats' switches" if math.isfinite(ratio) else "thermostats would not switch"
    yield "Compressors", f"{scores['short_cycles']:,} short cycles; {wear}"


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
    devices = f"{int(plan.device_count.astype('int64').sum()):,} devices" + (f" in {groups} groups" * (groups > 1))
    rows = [
        ("Plan", f"{attributes['name']}, {local_span(attributes['start'], attributes['end'], site_zone(plan.attrs))}"),
        ("Status", status_text(attributes)),
        *(("Not met" if attributes.get("status") == "published" else "Why", line) for line in reasons(plan)),
        *(("In force", line) for line in _lines(plan, "consequence")),
        ("Fleet", f"{devices}, {attributes['capacity']:,.6g} MW rated"),
        *_outcome(plan),
        *_flexibility(plan),
        *_making(plan),
        *(("Note", line) for line in _lines(plan, "validation_notes")),
        *(("Warning", line) for line in _lines(plan, "warnings")),
        *(("Credit", line) for line in _lines(plan, "weather_attribution")),
    ]
    return [(label, one_line(value)) for label, value in rows]


def markdown_summary(plan: xr.Dataset) -> str:
    """`plan_summary` as a Markdown table, in which users' text stays text."""
    (_, title), status, *rows = plan_summary(plan)
    return f"### Plan for {markdown_text(title)}\n\n{Table(list(status), [list(row) for row in rows]).markdown()}"
