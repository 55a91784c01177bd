"""The opening of a report: what was asked, promised and delivered, and what went wrong. All of it plain text."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from tclcore.analysis.display import (
    Row,
    TextTable,
    amount,
    counted,
    in_local_time,
    local_span,
    markdown_text,
    one_line,
    power_text,
)
from tclcore.analysis.history.scoring import shifted_energy
from tclcore.analysis.history.selection import hold_text
from tclcore.analysis.protection import breached, verdict, why_outside
from tclcore.analysis.report.content import MOST_REPLAYED, Report
from tclcore.analysis.report.tables import events, failures
from tclcore.analysis.summary import measured_text, status_text
from tclcore.analysis.terms import WATER_HEATER_LIMIT
from tclcore.analysis.worth import detail_rows, headline_rows
from tclcore.archive.in_force import Span
from tclcore.settings.weather import SYNTHETIC_WEATHER

_MOST_HOLDS = 3
_SIMULATED = (
    "This is a backtest, so the devices, their meter and the forecast's error are simulated. Delivery and saving are "
    "reckoned from estimated baselines, as at a real site. The backtest's own figures are against the same devices "
    "left alone."
)


def title(report: Report) -> str:
    selection = report.selection
    return f"{one_line(selection.site)}, {local_span(selection.start, selection.end, selection.zone)}"


def _hours(spans: Iterable[Span]) -> float:
    return sum((span.end - span.start).total_seconds() for span in spans) / 3600


def _shift(report: Report, name: str) -> str:
    deviation = (report.series[name] - report.series.baseline_power).to_series()
    absorbed, shed = shifted_energy(deviation, report.course.step_seconds)
    parts = [
        f"up to {power_text(signed.max(), report.course.homes[np.nanargmax(signed)])} {word}, in all {amount(mwh)} MWh"
        for word, signed, mwh in (("shed", -deviation, shed), ("absorbed", deviation, absorbed))
        if mwh > 0
    ]
    return f"Against the plans' baseline, {'; '.join(parts) or 'nothing'}"


def _distance(series: xr.Dataset, name: str, other: str) -> str:
    share = ((series[name] - series[other]) / series.capacity).to_series()
    return f"{100 * np.sqrt((share**2).mean()):.2f}% of rated power"


def _power(report: Report) -> Iterator[Row]:
    asked = report.series.request_power.notnull().any()
    yield "Asked", f"{_shift(report, 'request_power')}." if asked else "No power was requested of the plans in force."
    yield "Promised", f"{_shift(report, 'reference_power')}."
    if not report.metered:
        settled = report.deliveries and report.deliveries.baselines
        known = "Known only for the events" if settled else "Not known"
        yield "Delivered", f"{known}, for want of metered power. {report.whole_homes}".strip()
        return
    scored, in_force = report.series.attrs["hours_scored"], _hours(span for span in report.past if span.entry)
    yield (
        "Delivered",
        f"{_shift(report, 'delivered_power')} ({report.course.metered_as}). The meter covers {amount(scored)} of "
        f"{amount(max(in_force, scored))} h, in means of {report.series.attrs['meter_seconds'] / 60:g} min.",
    )


def _accuracy(report: Report) -> Iterator[str]:
    series, scores = report.series, report.series.attrs
    if series.request_power.notnull().any():
        where = " where there is one" * bool((series.request_power.isnull() & series.reference_power.notnull()).any())
        yield f"The promise is {_distance(series, 'reference_power', 'request_power')} (RMS) from the request{where}."
    if not report.metered:
        simulated = _distance(series, "simulated_power", "reference_power")
        yield f"Simulated devices missed the promise by {simulated} (RMS)."
        if last := measured_text(report.shown[-1].attributes):
            yield f"Before the {'plan' if report.of_one_plan else 'last plan'}, the miss was {last}."
        return
    precision = f", precision {scores['overall_precision']:.2f}" if math.isfinite(scores["overall_precision"]) else ""
    yield (
        f"The meter missed the promise{' plus the signal' * ('signal_precision' in scores)} by "
        f"{scores['tracking_error']:.2f}% of rated power (RMS), with bias {scores['bias']:+z.2f}%{precision}."
    )


def _forecast(report: Report) -> Iterator[Row]:
    scores, degrees = report.series.attrs, report.course.degrees
    if not math.isfinite(scores.get("forecast_error", math.nan)):
        return
    error, bias = degrees.change_text(scores["forecast_error"]), degrees.change_text(scores["forecast_bias"], "+z.2f")
    text = f"Off by {error} (RMS), with bias {bias}."
    if math.isfinite(scores["replay_error"]):
        share = scores["explained_by_forecast"]
        explained = f"That explains {f'{share:.0%}' if share > 0 else 'none'} of the squared miss: replayed"
        replayed = "Replayed with what the regulator sent and" if report.regulation.alive.any() else explained
        which = f"last {MOST_REPLAYED} plans" if len(report.spans) > MOST_REPLAYED else "policies"
        text += (
            f" {replayed} in the observed weather, the {which} come within {scores['replay_error']:.2f}% of the meter."
        )
    yield "Forecast", text


def _regulator(report: Report) -> Iterator[Row]:
    sent, hours = report.regulation, report.series.attrs["step_seconds"] / 3600
    if not sent.alive.any():
        return
    alive = sent.alive.sum() * hours
    parts = [f"Alive for {amount(alive)} of {amount(max(_hours(report.past), alive))} h."]
    if sent.offset:
        degrees = report.course.degrees
        offsets, tilts = degrees.change(np.array(list(sent.offset.values()))), np.array(list(sent.tilt.values()))
        parts.append(
            f"It sent offsets of {np.nanmin(offsets):+z.2f} to {np.nanmax(offsets):+z.2f} {degrees.symbol}, "
            f"and tilts of {np.nanmin(tilts):+z.1f} to {np.nanmax(tilts):+z.1f}."
        )
    if (signal := np.nan_to_num(sent.signal)).any():
        precision = report.series.attrs.get("signal_precision")
        how = "simulated" if report.of_backtest else "measured"
        followed = "" if precision is None else f", and was followed with a {how} precision of {precision:.2f}"
        span = f"{amount(np.count_nonzero(signal) * hours)} h"
        parts.append(f"A signal of {amount(signal.min())} to {amount(signal.max())} MW came for {span}{followed}.")
    yield "Regulator", " ".join(parts)


def _comfort(report: Report) -> str:
    """The worst plan is one that broke validation's limit, or else the one whose devices strayed furthest."""
    worst = max(report.shown, key=lambda entry: (breached(entry.attributes), entry.attributes["excursion"]))
    plan, terms = worst.attributes, report.terms[worst.path]
    allowed = any(terms.allowances.values())
    steered, idle = (report.course.degrees.change_text(plan[key]) for key in ("excursion", "thermostat_excursion"))
    return (
        f"{verdict(plan, terms)} In the worst plan a device went {steered} outside its band"
        f"{' and allowance' * allowed}, where thermostats went {idle}{' outside the band alone' * allowed}. "
        f"{why_outside(plan, terms)}"
    )


def _limits(report: Report) -> Iterator[Row]:
    if unmet := [text for entry in report.shown if (text := entry.attributes.get("unmet_limits"))]:
        others = f"In {len(unmet)} plans, which the remarks list. The first: " if len(unmet) > 1 else ""
        yield "Limit not met", others + unmet[0]
    if any(terms.water_heaters for terms in report.terms.values()):
        yield "Caution", WATER_HEATER_LIMIT


def _protection(report: Report) -> Iterator[Row]:
    plans = [entry.attributes for entry in report.shown]
    yield "Comfort", _comfort(report)
    short = sum(plan["short_cycles"] for plan in plans)
    planned, idle = np.sum([group.gaps for group in report.distributions.groups.values()], axis=(0, 2))
    wear = f"{planned / idle:.2f} times the thermostats' switches" if idle else "thermostats would not have switched"
    verdict = "Not protected" if short else "Protected"
    yield "Compressors", f"{verdict} in simulation: {counted(short, 'short cycle')}, and {wear}."


def _in_force(report: Report) -> Iterator[Row]:
    """Time that has yet to come is not time on thermostats."""
    past = report.past
    planned, idle = [span for span in past if span.entry], _hours(span for span in past if not span.entry)
    plans = counted(len({span.entry.path for span in planned if span.entry}), "plan")
    gap = f", and thermostats alone for {amount(idle)} h" if idle else ", with no gap"
    yield "In force", f"{plans} for {amount(_hours(planned))} h{gap}." if past else "Nothing yet."
    if report.now < report.selection.end:
        ahead = _hours(span for span in report.spans if span.entry) - _hours(planned)
        covered = (
            f"Plans cover {amount(ahead)} h of it, which the figures above include" if ahead else "None is planned"
        )
        yield "To come", f"{amount(_hours(report.spans) - _hours(past))} h. {covered}."
    if held := [span for span in past if span.hold]:
        told = [hold_text(span.hold, report.selection.zone) for span in held if span.hold]
        which = "; ".join(told) if len(told) <= _MOST_HOLDS else f"{len(told):,} times, the last {told[-1]}"
        yield "Held", f"On thermostats by the operator for {amount(_hours(held))} h: {which}."


def _coverage(report: Report) -> Iterator[Row]:
    entries = report.selection.entries
    if report.of_one_plan:
        attributes = entries[0].attributes
        why = (one_line(attributes.get(key, "")) for key in ("failures", "consequence"))
        yield "Status", " ".join([f"{status_text(attributes).capitalize()}.", *filter(None, why)])
        return
    yield from _in_force(report)
    if damaged := len(report.selection.damaged):
        yield "Unreadable", f"{counted(damaged, 'plan file')}, which these figures take as never published."
    runs = [entry for entry in entries if not entry.what_if]
    statuses = Counter(entry.status for entry in runs)
    failed = f"{statuses['fallback']:,} fell back and {statuses['rejected']:,} had the plan rejected"
    yield "Fallbacks", f"Of {counted(len(runs), 'run')}, {failed if set(statuses) - {'published'} else 'none failed'}."


def _as_sentences(rows: Iterable[Row]) -> list[Row]:
    return [(label, f"{text[0].upper()}{text[1:]}.") for label, text in rows]


def answer(report: Report) -> list[Row]:
    """Power, money and homes come first, and shares of rated power after. A label may come more than once."""
    zone, degrees = report.selection.zone, report.course.degrees
    headlines = _as_sentences(headline_rows(report.worth, zone, degrees))
    rows = [("Simulated", _SIMULATED)] * report.of_backtest
    rows += [("Caution", SYNTHETIC_WEATHER)] * (SYNTHETIC_WEATHER in _credits(report))
    rows += [row for row in headlines if row[0].startswith("Event")]
    if report.shown:
        rows += [*_power(report), *(row for row in headlines if not row[0].startswith("Event"))]
        rows += [*_as_sentences(detail_rows(report.worth, degrees)), ("Accuracy", " ".join(_accuracy(report)))]
        rows += [*_forecast(report), *_regulator(report), *_protection(report)]
    return [(label, in_local_time(text, zone)) for label, text in (*rows, *_limits(report), *_coverage(report))]


def _credits(report: Report) -> set[str]:
    return {entry.attributes.get("weather_attribution", "") for entry in report.shown}


def attributions(report: Report) -> list[str]:
    return sorted(_credits(report) - {"", SYNTHETIC_WEATHER})


def report_record(report: Report) -> dict[str, Any]:
    """The answer and the scores, for JSON."""
    selection, said = report.selection, defaultdict(list)
    for label, text in answer(report):
        said[label.lower().replace(" ", "_")].append(text)
    holds = {span.hold: span.hold.as_text() for span in report.past if span.hold}
    unmet = [line for entry in report.shown for line in entry.attributes.get("unmet_limits", "").splitlines()]
    return {
        "name": selection.site,
        "start": selection.start,
        "end": selection.end,
        "plans": [entry.id for entry in report.shown],
        "answer": {key: " ".join(texts) for key, texts in said.items()},
        "scores": {key: value for key, value in report.series.attrs.items() if isinstance(value, float)},
        "holds": list(holds.values()),
        "unmet_limits": unmet,
        **report.worth,
    }


def markdown_answer(report: Report) -> str:
    shown = [TextTable(["", "Answer"], [list(row) for row in answer(report)]), events(report), failures(report)]
    parts = [f"### Report for {markdown_text(title(report))}\n", *(table.markdown() for table in shown if table.rows)]
    return "\n".join([*parts, *map(markdown_text, attributions(report))])
