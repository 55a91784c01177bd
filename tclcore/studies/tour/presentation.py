"""The tour's day in plain words, and in one figure."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.dates import DateFormatter, HourLocator
from matplotlib.ticker import MaxNLocator

from tclcore.analysis.canvas import canvas, png, shade_event
from tclcore.analysis.display import BLUE, GREEN, GREY, ORANGE, VERMILION, Degrees, Row, counted, money, sentence
from tclcore.analysis.settled.presentation import present_settlement
from tclcore.analysis.wording import cost_rows, event_hours, event_rows, wear_text
from tclcore.archive.commands import Command
from tclcore.studies.backtest.results import Result
from tclcore.studies.tour.chain import Tour

_ALONE, _STEERED = "Left alone", "With tclplan"


def _power_text(result: Result) -> str:
    if not result.events:
        return "Nothing was asked of the homes"
    event = max(result.events, key=lambda each: abs(each["asked"]))
    verb, sign = ("cut", -1) if event["asked"] < 0 else ("add", 1)
    asked, delivered = (sign * event[key] / event_hours(event) for key in ("asked", "delivered"))
    span = f"from {event['start']:%H:%M} to {event['end']:%H:%M}"
    return f"Asked to {verb} {asked:.1f} MW {span}, the homes delivered {delivered:.1f} MW"


def _money_text(result: Result) -> str:
    scores = result.scores
    if "saving_percent" not in scores:
        return "There was no price"
    saving, a_home, idle = (
        money(abs(scores[key]), result.currency) for key in ("saving", "saving_a_home", "idle_cost")
    )
    less = "less" if scores["saving"] >= 0 else "more"
    return f"Cooling cost {saving} {less} ({a_home} a home), {abs(scores['saving_percent']):.0f}% of {idle}"


def _comfort_text(result: Result) -> str:
    warmer, cooler = (result.degrees.change_text(abs(result.scores[key]), ".1f") for key in ("warmest", "coolest"))
    return f"The average home was at most {warmer} warmer" + f", and {cooler} cooler" * (not cooler.startswith("0.0"))


def _dispatch_text(tour: Tour) -> str:
    steered = len({command.cohort for command in tour.commands})
    return f"{counted(len(tour.commands), 'command')} went to {steered} of the {tour.case.fleet[0].cohorts} cohorts"


def _settled_rows(tour: Tour) -> Iterator[Row]:
    for event in present_settlement(tour.settled).record()["events"] if tour.settled else ():
        if found := event["methods"].get("control-group"):
            to_power = np.sign(event["asked"]) / event_hours(event)
            low, high = sorted(to_power * found[key] for key in ("low", "high"))
            yield (
                "Settled",
                f"{to_power * found['delivered']:.1f} MW, by the run times against the control group's "
                f"(90% interval {low:.1f} to {high:.1f}). A real programme would know only this figure",
            )


def _rows(tour: Tour) -> Iterator[Row]:
    result = tour.result
    scores = result.scores
    yield "Simulated", "All of it: homes, weather and prices. The planner had only logs and a wrong forecast"
    yield from event_rows(result.figures, tour.case.settings.site.timezone)
    if "saving_percent" in scores:
        yield "Money", _money_text(result)
    yield from cost_rows(result.figures, result.degrees)
    if tour.case.has_cohorts:
        yield "Dispatch", _dispatch_text(tour)
        yield from _settled_rows(tour)
    else:
        yield "Promise", f"The meter kept within {scores['tracking_error']:.1f}% of rated power of the plan (RMS)"
    yield "Compressors", wear_text(int(scores["short_cycles"]), scores["switching_ratio"])


def tour_rows(tour: Tour) -> list[Row]:
    """The day in a few labelled sentences."""
    return [(label, sentence(text)) for label, text in _rows(tour)]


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


def _commands(axes: Axes, commands: list[Command], cohorts: int) -> None:
    """A bar for each command, coloured by its offset."""
    axes.set(ylabel="Cohort", ylim=(cohorts - 0.5, -0.5))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 5, 10]))
    if not commands:
        return
    reach = max(abs(command.offset) for command in commands)
    colours = ScalarMappable(Normalize(-1.2 * reach, 1.2 * reach), "coolwarm")
    for offset in sorted({command.offset for command in commands}):
        rows, starts, ends = zip(*((c.cohort, c.start, c.end) for c in commands if c.offset == offset), strict=True)
        label = f"{offset:+g} °{commands[0].unit}"
        axes.hlines(rows, starts, ends, color=colours.to_rgba(np.array(offset)), linewidth=6, label=label)
    axes.legend(loc="upper right", title="Setpoint")


def _comfort(axes: Axes, warmer: pd.Series, allowance: float, degrees: Degrees) -> None:
    warmer, allowance = degrees.change(1.0) * warmer, degrees.change(allowance)
    axes.axhline(0, color=GREY, linestyle="dashed")
    axes.plot(warmer, color=BLUE, linewidth=2)
    for limit in (allowance, -allowance):
        axes.axhline(limit, color=VERMILION, linewidth=1, linestyle="dotted")
    above = axes.get_yaxis_transform()
    axes.text(0.01, allowance, "What customers allow", color=VERMILION, va="bottom", transform=above)
    reach = 1.3 * max(allowance, float(np.abs(warmer).max()), 0.1)
    axes.set(ylabel=f"Warmer than left alone [{degrees.symbol}]", ylim=(-reach, reach))


def tour_figure(tour: Tour) -> bytes:
    """A PNG whose three titles tell the day. A programme's shows its commands in place of the money."""
    case = tour.case
    result = tour.result
    steps = result.steps
    zone = steps.index.tz
    with canvas(9, 9.5) as figure:
        heights = [4, 3.7, 3] if case.has_cohorts else [4, 1.1, 2.6, 3]
        panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        _power(panels[0], steps)
        if case.has_cohorts:
            _commands(panels[1], tour.commands, case.fleet[0].cohorts)
        else:
            _price(panels[1], steps, result.currency)
            _cost(panels[2], steps, case.window.step_seconds / 3600, result.currency)
        _comfort(panels[-1], steps.warmer, max(group.max_offset for group in case.fleet), result.degrees)
        titles = (
            _power_text(result),
            _dispatch_text(tour) if case.has_cohorts else _money_text(result),
            _comfort_text(result),
        )
        for axes, headline in zip(panels[[0, 1, -1]], titles, strict=True):
            axes.set_title(headline, fontsize=12, fontweight="bold", pad=8)
        for axes in panels:
            axes.grid(axis="y")
            axes.margins(x=0)
            for event in result.events:
                shade_event(axes, event["start"], event["end"])
        panels[-1].xaxis.set_major_locator(HourLocator(range(0, 24, 3), tz=zone))
        panels[-1].xaxis.set_major_formatter(DateFormatter("%H:%M", tz=zone))
        homes = sum(group.count for group in case.fleet)
        figure.align_ylabels()
        figure.suptitle(f"A hot day for {homes:,} air-conditioned homes", fontsize=15)
        figure.supxlabel(
            "Homes, weather and prices are simulated. “Left alone” is the same homes on their own thermostats.",
            fontsize=9,
            color=GREY,
        )
        return png(figure)
