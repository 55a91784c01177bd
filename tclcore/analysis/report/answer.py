"""The opening of a report: what was asked, promised and delivered, and what went wrong. All of it plain text."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from tclcore.analysis.comfort import breached, comfort_verdict, excursion_text
from tclcore.analysis.display import (
    Record,
    Row,
    TextTable,
    amount,
    counted,
    in_local_time,
    local_span,
    markdown_text,
    one_line,
    sentence,
)
from tclcore.analysis.history.selection import hold_text
from tclcore.analysis.report.content import MOST_REPLAYED, Report
from tclcore.analysis.report.tables import events, failures
from tclcore.analysis.stored_settings import WATER_HEATER_LIMIT
from tclcore.analysis.summary import measured_text, status_text
from tclcore.analysis.wording import cost_rows, detail_rows, event_rows, shift_text, wear_text
from tclcore.archive.in_force import Span
from tclcore.settings.weather import SYNTHETIC_WEATHER

_MOST_HOLDS = 3
_SIMULATED = (
    "This is a backtest, so the devices, their meter and the forecast's error are simulated. As at a real site, "
    "delivery and saving are against estimated baselines. The backtest's own tables use the same devices left alone."
)


def title(report: Report) -> str:
    selection = report.selection
    return f"{one_line(selection.site)}, {local_span(selection.start, selection.end, selection.zone)}"


def _hours(spans: Iterable[Span]) -> float:
    return sum((span.end - span.start).total_seconds() for span in spans) / 3600


def _distance(series: xr.Dataset, name: str, other: str) -> str:
    share = ((series[name] - series[other]) / series.capacity).to_series()
    return f"{100 * np.sqrt((share**2).mean()):.2f}% of rated power"


def _power(report: Report) -> Iterator[Row]:
    series = report.series
    asked = series.request_power.notnull().any()
    nothing = "No power was requested of the plans in force"
    yield "Asked", shift_text(series.request_power - series.baseline_power, report.fleet) if asked else nothing
    yield "Promised", shift_text(series.reference_power - series.baseline_power, report.fleet)
    if not report.metered:
        known = "Known only for the events" if report.has_settled_events else "Not known"
        yield "Delivered", f"{known}, since the devices' power was not metered. {report.whole_homes}"
        return
    delivered = shift_text(series.delivered_power - series.baseline_power, report.fleet, ("shed", "absorbed"))
    scored = series.attrs["hours_scored"]
    in_force = _hours(span for span in report.past if span.entry)
    yield (
        "Delivered",
        f"{delivered}, against the plans' baseline ({report.fleet.metered_as}). The meter covers {amount(scored)} of "
        f"{amount(max(in_force, scored))} h, in means of {series.attrs['meter_seconds'] / 60:g} min.",
    )


def _accuracy(report: Report) -> Iterator[str]:
    series = report.series
    scores = series.attrs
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
    scores = report.series.attrs
    degrees = report.fleet.degrees
    if not math.isfinite(scores.get("forecast_error", math.nan)):
        return
    error = degrees.change_text(scores["forecast_error"])
    bias = degrees.change_text(scores["forecast_bias"], "+z.2f")
    text = f"Off by {error} (RMS), with bias {bias}."
    if math.isfinite(scores["replay_error"]):
        which = f"last {MOST_REPLAYED} plans" if len(report.spans) > MOST_REPLAYED else "plans"
        regulated = " with what the regulator sent" * bool(report.regulation.alive.any())
        text += (
            f" Replayed in the observed weather{regulated}, the {which} come within {scores['replay_error']:.2f}% of "
            "the meter"
        )
        if math.isfinite(share := scores["explained_by_forecast"]):
            text += f", so the forecast explains {f'{share:.0%}' if share > 0 else 'none'} of the squared miss"
    yield "Forecast", text


def _regulator(report: Report) -> Iterator[Row]:
    sent = report.regulation
    hours = report.fleet.step_hours
    if not sent.alive.any():
        return
    alive = sent.alive.sum() * hours
    parts = [f"Ran for {amount(alive)} of {amount(max(_hours(report.past), alive))} h."]
    if sent.offset:
        degrees = report.fleet.degrees
        offsets = degrees.change(np.array(list(sent.offset.values())))
        tilts = np.array(list(sent.tilt.values()))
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


def _comfort_and_wear(report: Report) -> Iterator[Row]:
    """The worst plan is one that broke validation's limit, or else the one whose devices strayed furthest."""
    worst = max(report.shown, key=lambda entry: (breached(entry.attributes), entry.attributes["excursion"]))
    scores = worst.attributes
    settings = report.settings[worst.path]
    if settings.only_tanks:
        return
    verdict, cause = comfort_verdict(scores, settings)
    outside = excursion_text(
        scores["excursion"], scores["thermostat_excursion"], report.fleet.degrees, allowance=settings.allows_offsets
    )
    yield "Comfort", f"{verdict} In the worst plan, devices went {outside}. {cause}"
    short = sum(entry.attributes["short_cycles"] for entry in report.shown)
    planned, idle = np.sum([group.gaps for group in report.distributions.groups.values()], axis=(0, 2))
    wear = wear_text(short, planned / idle if idle else math.nan)
    yield "Compressors", f"{'Not protected' if short else 'Protected'} in simulation: {wear}"


def _limits(report: Report) -> Iterator[Row]:
    if unmet := [text for entry in report.shown if (text := entry.attributes.get("unmet_limits"))]:
        others = f"In {len(unmet)} plans, which the remarks list. The first: " if len(unmet) > 1 else ""
        yield "Limit not met", others + unmet[0]
    if any(settings.has_mixed_tanks for settings in report.settings.values()):
        yield "Caution", WATER_HEATER_LIMIT


def _in_force(report: Report) -> Iterator[Row]:
    """Time that has yet to come is not time on thermostats."""
    past = report.past
    planned = [span for span in past if span.entry]
    idle = _hours(span for span in past if not span.entry)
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


def _rows(report: Report) -> Iterator[Row]:
    if report.of_backtest:
        yield "Simulated", _SIMULATED
    if SYNTHETIC_WEATHER in _credits(report):
        yield "Caution", SYNTHETIC_WEATHER
    yield from event_rows(report.figures, report.selection.zone)
    if report.shown:
        yield from _power(report)
        yield from cost_rows(report.figures, report.fleet.degrees)
        yield from detail_rows(report.figures, report.fleet.degrees)
        yield "Accuracy", " ".join(_accuracy(report))
        yield from _forecast(report)
        yield from _regulator(report)
        yield from _comfort_and_wear(report)
    yield from _limits(report)
    yield from _coverage(report)


def answer(report: Report) -> list[Row]:
    """Power, money and homes come first, and shares of rated power after. A label may come more than once."""
    return [(label, sentence(in_local_time(text, report.selection.zone))) for label, text in _rows(report)]


def _credits(report: Report) -> set[str]:
    return {entry.attributes.get("weather_attribution", "") for entry in report.shown}


def attributions(report: Report) -> list[str]:
    return sorted(_credits(report) - {"", SYNTHETIC_WEATHER})


def report_record(report: Report) -> Record:
    """The answer and the scores, for JSON."""
    selection = report.selection
    said = defaultdict(list)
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
        **report.figures,
    }


def markdown_answer(report: Report) -> str:
    shown = [TextTable(["", "Answer"], [list(row) for row in answer(report)]), events(report), failures(report)]
    parts = [f"### Report for {markdown_text(title(report))}\n", *(table.markdown() for table in shown if table.rows)]
    return "\n".join([*parts, *map(markdown_text, attributions(report))])
