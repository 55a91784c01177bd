"""The tour's day in plain words, and in one figure."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter, HourLocator

from tclcore.analysis.canvas import canvas, png
from tclcore.analysis.display import BLUE, GREEN, GREY, ORANGE, VERMILION
from tclcore.studies.backtest.cases import Case
from tclcore.studies.backtest.results import Result

_ALONE, _STEERED = "Left alone", "With tclplan"


class Headlines(NamedTuple):
    power: str
    money: str
    comfort: str


def _money(amount: float, currency: str) -> str:
    return f"{currency}{amount:,.0f}" if len(currency) < 2 else f"{amount:,.0f} {currency}"


def headlines(result: Result) -> Headlines:
    scores, power, money = result.scores, "Nothing was asked of the homes", "There was no price"
    if result.events:
        event = max(result.events, key=lambda each: abs(each["asked"]))
        hours = (event["end"] - event["start"]) / pd.Timedelta(hours=1)
        verb, sign = ("cut", -1) if event["asked"] < 0 else ("add", 1)
        power = (
            f"Asked to {verb} {sign * event['asked'] / hours:.1f} MW from {event['start']:%H:%M} to "
            f"{event['end']:%H:%M}, the homes delivered {sign * event['delivered'] / hours:.1f} MW"
        )
    if "saving_percent" in scores:
        saved = scores["idle_cost"] - scores["cost"]
        money = (
            f"Cooling cost {_money(abs(saved), result.currency)} {'less' if saved >= 0 else 'more'}, "
            f"{abs(scores['saving_percent']):.0f}% of {_money(scores['idle_cost'], result.currency)}"
        )
    comfort = (
        f"The average home was at most {scores['warmest']:.1f} °C warmer, and {abs(scores['coolest']):.1f} °C cooler"
    )
    return Headlines(power, money, comfort)


def _power(axes: Axes, steps: pd.DataFrame) -> None:
    smooth = steps[["idle", "metered"]].rolling("10min", center=True).mean()
    axes.plot(smooth.idle, color=GREY, linestyle="dashed", label=_ALONE)
    if steps.asked.notna().any():
        axes.plot(smooth.idle + steps.asked, color=ORANGE, linewidth=6, solid_capstyle="butt", label="Asked for")
    axes.plot(smooth.metered, color=BLUE, linewidth=2, label=_STEERED)
    axes.set(ylabel="Power drawn [MW]", ylim=(0, None))
    axes.legend(loc="upper right")


def _cost(axes: Axes, steps: pd.DataFrame, hours: float, currency: str) -> None:
    alone, steered = ((steps[name] * steps.price * hours).cumsum() for name in ("idle", "metered"))
    axes.plot(alone, color=GREY, linestyle="dashed", label=_ALONE)
    axes.plot(steered, color=BLUE, linewidth=2, label=_STEERED)
    axes.fill_between(steps.index, alone, steered, where=alone >= steered, color=GREEN, alpha=0.25, lw=0, label="Saved")
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set_ylabel(f"Cost so far [{currency}]" if currency else "Cost so far")
    axes.set_ylim(min(0, steered.min()), 1.2 * max(alone.max(), steered.max(), 1))
    axes.legend(loc="upper left", ncols=3)


def _price(axes: Axes, steps: pd.DataFrame, currency: str) -> None:
    axes.fill_between(steps.index, steps.price, step="post", color=GREY, alpha=0.35, linewidth=0)
    axes.set_ylabel(f"Price\n[{currency}/MWh]" if currency else "Price\nper MWh")


def _comfort(axes: Axes, steps: pd.DataFrame, allowance: float) -> None:
    axes.axhline(0, color=GREY, linestyle="dashed")
    axes.plot(steps.warmer, color=BLUE, linewidth=2)
    for limit in (allowance, -allowance):
        axes.axhline(limit, color=VERMILION, linewidth=1, linestyle="dotted")
    above = axes.get_yaxis_transform()
    axes.text(0.01, allowance, "What customers allow", color=VERMILION, va="bottom", transform=above)
    reach = 1.3 * max(allowance, float(np.abs(steps.warmer).max()), 0.1)
    axes.set(ylabel="Warmer than left alone [°C]", ylim=(-reach, reach))


def tour_figure(case: Case, result: Result) -> bytes:
    """A PNG whose three titles tell the day."""
    steps, zone = result.steps, result.steps.index.tz
    with canvas(9, 9.5) as figure:
        panels = figure.subplots(4, sharex=True, height_ratios=[4, 1.1, 2.6, 3])
        _power(panels[0], steps)
        _price(panels[1], steps, result.currency)
        _cost(panels[2], steps, case.window.step_seconds / 3600, result.currency)
        _comfort(panels[3], steps, max(group.max_offset for group in case.fleet))
        for axes, headline in zip(panels[[0, 1, 3]], headlines(result), strict=True):
            axes.set_title(headline, fontsize=12, fontweight="bold", pad=8)
        for axes in panels:
            axes.grid(axis="y")
            axes.margins(x=0)
            for event in result.events:
                axes.axvspan(event["start"], event["end"], color=ORANGE, alpha=0.1, linewidth=0)
        panels[3].xaxis.set_major_locator(HourLocator(range(0, 24, 3), tz=zone))
        panels[3].xaxis.set_major_formatter(DateFormatter("%H:%M", tz=zone))
        homes = sum(group.count for group in case.fleet)
        figure.align_ylabels()
        figure.suptitle(f"A hot day for {homes:,} air-conditioned homes", fontsize=15)
        figure.supxlabel(
            "Homes, weather and prices are simulated. “Left alone” is the same homes on their own thermostats.",
            fontsize=9,
            color=GREY,
        )
        return png(figure)
