"""Backtests side by side, as tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from tclcore.analysis.display import TextTable, local_span, number
from tclcore.studies.backtest.results import Result

NOTE = (
    "Every figure is simulated. Errors are RMS, in percent of rated power. Tracking is the simulated meter against "
    "the promise. Idle is the same devices left on thermostats, against which switches and excursions are also set."
)

_Columns = Mapping[str, tuple[str, int]]

_PROMISE: _Columns = {
    "Tracking [%]": ("tracking_error", 2),
    "Bias [%]": ("bias", 2),
    "From request [%]": ("request_error", 2),
    "Precision": ("overall_precision", 2),
    "Forecast error [°C]": ("forecast_error", 2),
    "Forecast's share": ("explained_by_forecast", 2),
    "Switches ÷": ("switching_ratio", 2),
    "Extra excursion [°C]": ("extra_excursion", 2),
    "Short cycles": ("short_cycles", 0),
    "Runs": ("runs", 0),
    "Failed": ("failed", 0),
}
_COMFORT: _Columns = {
    "Rebound [MW]": ("rebound", 2),
    "Warmest [°C]": ("warmest", 2),
    "Coolest [°C]": ("coolest", 2),
    "Degree-hours": ("degree_hours", 2),
}
_AGAINST_IDLE: _Columns = {
    "Delivery error [%]": ("delivery_error", 2),
    "Energy ÷": ("energy_ratio", 3),
    "Offset [°C]": ("largest_offset", 2),
    **_COMFORT,
}
_EVENTS: _Columns = {
    "Asked [MWh]": ("asked", 2),
    "Promised": ("promised", 2),
    "Delivered": ("delivered", 2),
    "Share": ("share", 2),
    **_COMFORT,
}


def comparison_records(results: Sequence[Result]) -> list[dict[str, Any]]:
    return [{"case": each.label, "path": each.folder, **each.scores, "events": each.events} for each in results]


def is_steered(results: Sequence[Result]) -> bool:
    """Whether there is more to tell than how a request was followed."""
    return any(result.houses or result.events or "cost" in result.scores for result in results)


def _cells(scores: Mapping[str, Any], columns: _Columns) -> list[str]:
    return [number(scores.get(key), decimals) for key, decimals in columns.values()]


def _promise_table(results: Sequence[Result]) -> TextTable:
    rows = []
    for result in results:
        scores = result.scores | {
            "extra_excursion": result.scores["excursion"] - result.scores["thermostat_excursion"],
            "failed": result.scores["rejected"] + result.scores["fallbacks"],
        }
        rows.append([result.label, *_cells(scores, _PROMISE)])
    return TextTable(["Case (simulated)", *_PROMISE], rows)


def _idle_table(results: Sequence[Result]) -> TextTable:
    columns = dict(_AGAINST_IDLE)
    if currencies := {result.currency for result in results if "cost" in result.scores}:
        unit = f" [{min(currencies)}]" if len(currencies) == 1 and min(currencies) else ""
        columns |= {f"Cost{unit}": ("cost", 0), "Idle cost": ("idle_cost", 0), "Saving [%]": ("saving_percent", 1)}
    rows = [[result.label, *_cells(result.scores, columns)] for result in results]
    return TextTable(["Against idle (simulated)", *columns], rows)


def _event_table(results: Sequence[Result]) -> TextTable:
    rows = [
        [result.label, local_span(event["start"], event["end"], str(event["start"].tz)), *_cells(event, _EVENTS)]
        for result in results
        for event in result.events
    ]
    return TextTable(["Events (simulated)", "When", *_EVENTS], rows)


def comparison_tables(results: Sequence[Result]) -> list[TextTable]:
    tables = [_promise_table(results), *([_idle_table(results), _event_table(results)] if is_steered(results) else ())]
    return [table for table in tables if table.rows]
