"""The opening of a report: what was asked, promised and delivered, and what went wrong. All of it plain text."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from tclcore.analysis.display import Table, local_span, local_time, markdown_text, one_line
from tclcore.analysis.history.scoring import shifted_energy
from tclcore.analysis.report.content import Report
from tclcore.analysis.summary import Row, status_text

_MOST_ROWS = 50


def title(report: Report) -> str:
    selection = report.selection
    return f"{one_line(selection.site)}, {local_span(selection.start, selection.end, selection.zone)}"


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}" if abs(value) >= 1e-3 else "0"


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _shift(series: xr.Dataset, name: str) -> str:
    deviation = (series[name] - series.baseline_power).to_series()
    absorbed, shed = shifted_energy(deviation, series.attrs["step_seconds"])
    above, below = max(0, deviation.max()), max(0, -deviation.min())
    return (
        f"{_figure(absorbed)} MWh absorbed (up to {_figure(above)} MW) and "
        f"{_figure(shed)} MWh shed (up to {_figure(below)} MW) against the baseline"
    )


def _distance(series: xr.Dataset, name: str, other: str) -> str:
    share = ((series[name] - series[other]) / series.capacity).to_series()
    return f"{100 * np.sqrt((share**2).mean()):.2f}% of rated power"


def _delivery(report: Report) -> Iterator[Row]:
    series, scores = report.series, report.series.attrs
    if not report.metered:
        simulated = _distance(series, "simulated_power", "reference_power")
        yield "Delivered", f"Not known, for want of metered power. Simulated devices missed by {simulated} (RMS)."
        return
    precision = f", precision {scores['overall_precision']:.2f}" if math.isfinite(scores["overall_precision"]) else ""
    yield (
        "Delivered",
        f"{_shift(series, 'delivered_power')}. It missed the promise by {scores['tracking_error']:.2f}% of rated power "
        f"(RMS), with bias {scores['bias']:+z.2f}%{precision}. The meter covers {_figure(scores['hours_scored'])} of "
        f"{_figure(scores['hours_in_force'])} h, in means of {scores['meter_seconds'] / 60:g} min.",
    )
    if math.isfinite(scores["forecast_error"]):
        share = scores["explained_by_forecast"]
        explained = f"{share:.0%}" if share > 0 else "none"
        yield (
            "Forecast",
            f"Off by {scores['forecast_error']:.2f} °C (RMS), with bias {scores['forecast_bias']:+z.2f} °C. That "
            f"explains {explained} of the squared miss: replayed in the observed weather, the policies come within "
            f"{scores['replay_error']:.2f}% of the meter.",
        )


def _protection(report: Report) -> Iterator[Row]:
    plans = [entry.attributes for entry in report.shown]
    worst = max(plans, key=lambda plan: (plan["excursion"] - plan["thermostat_excursion"], plan["excursion"]))
    breached = any("validation.max_extra_excursion" in plan["failures"] for plan in plans)
    yield (
        "Comfort",
        f"{'Not protected' if breached else 'Protected'} in simulation. In the worst plan a device went "
        f"{worst['excursion']:.2f} °C outside its band, where thermostats went {worst['thermostat_excursion']:.2f} °C.",
    )
    short = sum(plan["short_cycles"] for plan in plans)
    planned, idle = np.sum([group.gaps for group in report.distributions.groups.values()], axis=(0, 2))
    wear = f"{planned / idle:.2f} times the thermostats' switches" if idle else "thermostats would not have switched"
    verdict = "Not protected" if short else "Protected"
    yield "Compressors", f"{verdict} in simulation: {_count(short, 'short cycle')}, and {wear}."


def _coverage(report: Report) -> Iterator[Row]:
    entries = report.selection.entries
    if report.of_one_plan:
        attributes = entries[0].attributes
        why = (one_line(attributes.get(key, "")) for key in ("failures", "consequence"))
        yield "Status", " ".join([f"{status_text(attributes).capitalize()}.", *filter(None, why)])
        return
    hours = {True: 0.0, False: 0.0}
    for start, end, entry in report.spans:
        hours[entry is not None] += (end - start).total_seconds() / 3600
    idle = f", and thermostats alone for {_figure(hours[False])} h" if hours[False] else ", with no gap"
    yield "In force", f"{_count(len(report.shown), 'plan')} for {_figure(hours[True])} h{idle}."
    if damaged := len(report.selection.damaged):
        yield "Unreadable", f"{_count(damaged, 'plan file')}, which these figures take as never published."
    runs = [entry for entry in entries if not entry.what_if]
    statuses = Counter(entry.status for entry in runs)
    failed = f"{statuses['fallback']:,} fell back and {statuses['rejected']:,} had the plan rejected"
    yield "Fallbacks", f"Of {_count(len(runs), 'run')}, {failed if set(statuses) - {'published'} else 'none failed'}."


def answer(report: Report) -> list[Row]:
    if not report.shown:
        return list(_coverage(report))
    series = report.series
    distance = _distance(series, "reference_power", "request_power")
    return [
        ("Asked", f"{_shift(series, 'request_power')}."),
        ("Promised", f"{_shift(series, 'reference_power')}, which is {distance} (RMS) from the request."),
        *_delivery(report),
        *_protection(report),
        *_coverage(report),
    ]


def _shortened(header: list[str], rows: list[list[str]]) -> Table:
    if len(rows) > _MOST_ROWS:
        rest = f"{len(rows) - _MOST_ROWS:,} more; `tclplan list --json` has them all."
        rows = [*rows[:_MOST_ROWS], [*[""] * (len(header) - 1), rest]]
    return Table(header, rows)


def failures(report: Report) -> Table:
    """The runs of a span that published nothing, and why."""
    rows = [
        [
            local_time(entry.start, report.selection.zone),
            entry.status,
            " ".join(one_line(entry.attributes.get(key, "")) for key in ("failures", "consequence")),
        ]
        for entry in report.selection.entries
        if entry.status != "published" and not entry.what_if and not report.of_one_plan
    ]
    return _shortened(["Run", "Status", "Why, and what followed"], rows)


def remarks(report: Report) -> Table:
    """Warnings and notes of the plans shown, the most frequent first, and the files that could not be read."""
    said = Counter[str]()
    for entry in report.shown:
        attributes = entry.attributes
        solver = f"Solved by {attributes['solver']} ({attributes['solver_status']}): {attributes['solver_reason']}"
        notes = (attributes.get(key, "") for key in ("failures", "warnings", "validation_notes"))
        said.update(filter(None, "\n".join([*notes, solver]).splitlines()))
    rows = [["", one_line(remark)] for remark in report.remarks]
    return _shortened(["Plans", "Remark"], rows + [[f"{count:,}", text] for text, count in said.most_common()])


def attributions(report: Report) -> list[str]:
    return sorted({entry.attributes.get("weather_attribution", "") for entry in report.shown} - {""})


def report_record(report: Report) -> dict[str, Any]:
    """The answer and the scores, for JSON."""
    selection = report.selection
    return {
        "name": selection.site,
        "start": selection.start,
        "end": selection.end,
        "plans": [entry.id for entry in report.shown],
        "answer": {label.lower().replace(" ", "_"): text for label, text in answer(report)},
        "scores": {key: value for key, value in report.series.attrs.items() if isinstance(value, float)},
    }


def markdown_answer(report: Report) -> str:
    tables = [Table(["", "Answer"], [list(row) for row in answer(report)]), failures(report)]
    parts = [f"### Report for {markdown_text(title(report))}\n", *(table.markdown() for table in tables if table.rows)]
    return "\n".join([*parts, *map(markdown_text, attributions(report))])
