"""Backtests side by side, as tables. Power, money and comfort come first, and then how well the plans were kept."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from tclcore.analysis.display import Degrees, TextTable, number
from tclcore.analysis.wording import event_table
from tclcore.simulation.result import DISCOMFORT
from tclcore.studies.backtest.results import Result


class _Column(NamedTuple):
    title: str
    """`{money}` stands for the currency, `{side}` for warm or cold, and `°C` for the site's unit of temperature."""
    key: str
    decimals: int = 2
    scale: float = 1


_POWER = (
    _Column("Asked [MW]", "asked_power"),
    _Column("Promised [MW]", "promised_power"),
    _Column("Delivered [MW]", "delivered_power"),
    _Column("Promised [kW a home]", "promised_a_home"),
    _Column("Delivered [kW a home]", "delivered_a_home"),
)
_MONEY = (
    _Column("Saved [{money}]", "saving", 0),
    _Column("Saved [{money} a home]", "saving_a_home"),
    _Column("Saving [%]", "saving_percent", 1),
    _Column("Cost [{money}]", "cost", 0),
    _Column("Idle cost [{money}]", "idle_cost", 0),
)
_COMFORT = (
    _Column("{side} homes [%]", "uncomfortable_share", 0, 100),
    _Column("{side} [min a home]", "uncomfortable_hours", 0, 60),
    _Column("Idle [%]", "idle_uncomfortable_share", 0, 100),
    _Column("Idle [min]", "idle_uncomfortable_hours", 0, 60),
    _Column("Warmest [°C]", "warmest"),
    _Column("Coolest [°C]", "coolest"),
    _Column("Degree-hours [°C h]", "degree_hours"),
)
_AGAINST_IDLE = (
    _Column("Delivery error [%]", "delivery_error"),
    _Column("Rebound [MW]", "rebound"),
    _Column("Energy ÷", "energy_ratio", 3),
    _Column("Offset [°C]", "largest_offset"),
    _Column("Switches ÷", "switching_ratio"),
    _Column("Extra excursion [°C]", "extra_excursion"),
    _Column("Short cycles", "short_cycles", 0),
)
_TRACKING = (
    _Column("Tracking [%]", "tracking_error"),
    _Column("Bias [%]", "bias"),
    _Column("From request [%]", "request_error"),
    _Column("Precision", "overall_precision"),
    _Column("Forecast error [°C]", "forecast_error"),
    _Column("Forecast's share", "explained_by_forecast"),
    _Column("Runs", "runs", 0),
    _Column("Failed", "failed", 0),
)


def comparison_records(results: Sequence[Result]) -> list[dict[str, Any]]:
    return [{"case": each.label, "path": each.folder, **each.scores, "events": each.events} for each in results]


def shared_degrees(results: Sequence[Result]) -> Degrees:
    """The sites' unit of temperature; °C if they differ."""
    return results[0].degrees if len({result.degrees for result in results}) == 1 else Degrees()


def shared_currency(results: Sequence[Result]) -> str:
    """The currency of the cases that have a price, or a plain word if they name none or several."""
    currencies = {result.currency for result in results if "cost" in result.scores}
    return (currencies.pop() if len(currencies) == 1 else "") or "money"


def shared_side(results: Sequence[Result]) -> str:
    """The word for an uncomfortable home: "warm" if it is cooled, "cold" if it is heated, or both."""
    return " or ".join(sorted({side for result in results for side in result.sides}))


def comparison_note(results: Sequence[Result]) -> str:
    """What a reader must know beside the tables."""
    margin = shared_degrees(results).change_text(DISCOMFORT, "g")
    return (
        "Every figure is simulated. Idle is the same homes left on their thermostats. Power is promised against the "
        "plans' baseline and delivered against idle. The first table has its mean in the direction asked, while "
        f"something was; among the events, a shed is negative. A home is {shared_side(results)} when it is over "
        f"{margin} beyond its usual band, and the share is the most at once. Errors are RMS, in percent of rated "
        "power. Tracking is the meter against the promise."
    )


def _cells(scores: Mapping[str, float], columns: Sequence[_Column], degrees: Degrees) -> list[str]:
    figures = {
        **scores,
        "extra_excursion": scores["excursion"] - scores["thermostat_excursion"],
        "failed": scores["rejected"] + scores["fallbacks"],
    }
    cells = []
    for title, key, decimals, scale in columns:
        factor = degrees.change(scale) if "°C" in title else scale
        cells.append(number(factor * figures[key], decimals) if key in figures else "-")
    return cells


def _table(topic: str, columns: Sequence[_Column], results: Sequence[Result]) -> TextTable:
    """A row for each case, or no rows if no case has any of these figures."""
    degrees = shared_degrees(results)
    words = {"money": shared_currency(results), "side": shared_side(results).capitalize()}
    titles = [column.title.replace("°C", degrees.symbol).format(**words) for column in columns]
    known = any(column.key in result.scores for result in results for column in columns)
    rows = [[result.label, *_cells(result.scores, columns, degrees)] for result in results if known]
    return TextTable([f"{topic} (simulated)", *titles], rows)


def _event_table(results: Sequence[Result]) -> TextTable:
    """A report's table of events, without its last column, which says what each was measured against."""
    degrees = shared_degrees(results)
    tables = [event_table(result.figures, str(result.steps.index.tz), degrees) for result in results]
    rows = [[result.label, *row[:-1]] for result, table in zip(results, tables, strict=True) for row in table.rows]
    return TextTable(["Events (simulated)", "When", *tables[0].header[1:-1]], rows)


def comparison_tables(results: Sequence[Result]) -> list[TextTable]:
    tables = [
        _table("Power", _POWER, results),
        _table("Money", _MONEY, results),
        _table("Comfort", _COMFORT, results),
        _event_table(results),
        _table("Against idle", _AGAINST_IDLE, results),
        _table("Plans", _TRACKING, results),
    ]
    return [table for table in tables if table.rows]
