"""A fit as text, as JSON and as a picture."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tclcore.analysis.display import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    TextTable,
    counted,
    markdown_text,
    number,
    one_line,
)
from tclcore.estimation.fit.calibration import SPAN_MINUTES
from tclcore.estimation.fit.run_time import STAGE_NAMES
from tclcore.studies.fitting.result import TRAINING_SHARE, Fit, PowerCheck

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 12


def _is_doubted(table: dict[str, Any]) -> bool:
    return "fit_warning" in table


def fit_record(fit: Fit) -> dict[str, Any]:
    return {
        "fleet": fit.fleet,
        "homes": [asdict(home) for home in fit.homes],
        "set_aside": [asdict(home) for home in fit.set_aside],
        "assumed": fit.assumed,
        "notes": fit.notes,
        "meter_error": fit.power.error if fit.power.metered else None,
        "warnings": fit.warnings,
    }


def fit_title(fit: Fit) -> str:
    groups = ", ".join(f"{one_line(table['name'])} ({table['kind']})" for table in fit.fleet)
    days = sum(home.days for home in fit.homes)
    return f"Fitted {groups} to {counted(len(fit.homes), 'home')} and {days:,.0f} days of logs"


def fit_table(fit: Fit) -> TextTable:
    """Every home, or of many the worst, and the median."""
    homes = pd.DataFrame(map(asdict, fit.homes))
    homes["ratio"] = homes.error / homes.error_no_change.where(homes.error_no_change > 0)
    homes[["error", "error_no_change"]] *= fit.degrees.change(1.0)
    figures = ["days", "error", "error_no_change", "ratio"]
    shown = homes if len(homes) <= _MOST_ROWS else homes.nlargest(_MOST_ROWS // 2, "ratio")
    rows = [(home.device, home.group, *home[figures]) for _, home in shown.iterrows()]
    if len(homes) > 2:
        rows.append((f"median of {len(homes):,}", "", *(homes[name].dropna().median() for name in figures)))
    unit, first = fit.degrees.symbol, "Home" if shown is homes else "Home (the worst)"
    header = [first, "Group", "Days", f"Error [{unit}]", f"Persistence [{unit}]", "Ratio"]
    return TextTable(header, [[home, group, number(days, 1), *map(number, rest)] for home, group, days, *rest in rows])


def _power_line(fit: Fit) -> str:
    check = fit.power
    days = "on days that the fit had not seen" if check.unseen_from is not None else "on the days fitted"
    return f"Simulated power misses the meter by {check.error:.2f}% of rated {days} (RMS of {SPAN_MINUTES} min means)."


def fit_sections(fit: Fit) -> dict[str, list[str]]:
    """What follows the table, by heading."""
    aside = [f"{home.device}: {home.reason}." for home in fit.set_aside]
    if len(aside) > _MOST_ROWS:
        aside[_MOST_ROWS:] = [f"And {len(aside) - _MOST_ROWS:,} more, which --json lists."]
    method = (
        f"Errors are RMS of the room an hour ahead, given the run time, on the last {1 - TRAINING_SHARE:.0%} of each "
        "log, by a fit to the rest. Persistence is the error of assuming that the room stays as it is."
    )
    sections = {
        "Not to be trusted": [f"{table['name']}: {table['fit_warning']}" for table in fit.fleet if _is_doubted(table)],
        "How well it fits": [method, *([_power_line(fit)] if fit.power.metered else []), *fit.notes],
        "Not identified": fit.assumed,
        f"Set aside: {counted(len(fit.set_aside), 'home')}": aside,
    }
    return {heading: [one_line(line) for line in lines] for heading, lines in sections.items() if lines}


def fit_text(fit: Fit) -> str:
    sections = ("\n- ".join([heading, *lines]) for heading, lines in fit_sections(fit).items())
    return "\n\n".join([fit_title(fit), fit_table(fit).text(), *sections])


def fit_markdown(fit: Fit) -> str:
    sections = fit_sections(fit) | ({"Warnings": fit.warnings} if fit.warnings else {})
    lists = ("\n- ".join([f"#### {heading}\n", *map(markdown_text, lines)]) for heading, lines in sections.items())
    tables = "".join(f"    {line}\n" for line in fit.toml.splitlines())
    return "\n\n".join(
        [f"### {markdown_text(fit_title(fit))}", fit_table(fit).markdown(), *lists, "#### Tables", tables]
    )


def _draw_run_time(axes: "Axes", fit: Fit) -> None:
    """Each stage that ran, of the first group that is not to be trusted, or else of the first group."""
    from tclcore.analysis.canvas import drawable

    group = next(filter(_is_doubted, fit.fleet), fit.fleet[0])
    table = 100 * fit.run_time[group["name"]].rename(index=fit.degrees.temperature)
    for stage, colour in zip(STAGE_NAMES, (BLUE, GREEN, VERMILION), strict=True):
        if table["logged", stage].any() or table["simulated", stage].any():
            axes.plot(table["simulated", stage], color=colour, marker="_", label=f"Simulated {stage}")
            axes.plot(table["logged", stage], "o", color=colour, markersize=5)
    axes.plot([], "o", color=GREY, markersize=5, label="Logged")
    title = "Run time NOT reproduced" if _is_doubted(group) else "Run time by weather"
    title += f": {drawable(group['name'], 15)}" if len(fit.fleet) > 1 else ""
    axes.set(
        title=title,
        xlabel=f"Outdoors [{fit.degrees.symbol}]",
        ylabel="Running [%]",
        ylim=(0, 1.45 * table.to_numpy().clip(max=100).max(initial=1)),
    )


def _draw_room(axes: "Axes", fit: Fit) -> None:
    example = fit.example.apply(fit.degrees.temperature)
    axes.plot(example.logged, color=GREY, linewidth=1.6, label="Logged")
    axes.plot(example.predicted, color=BLUE, linewidth=0.9, label="Predicted an hour before")
    axes.set(ylabel=f"Room [{fit.degrees.symbol}]")


def _draw_errors(axes: "Axes", fit: Fit) -> None:
    errors = fit.degrees.change(np.array([(home.error_no_change, home.error) for home in fit.homes]))
    top, unit = 1.1 * np.nanmax(errors, initial=0.1), fit.degrees.symbol
    axes.plot([0, top], [0, top], color=GREY, linewidth=0.8, linestyle="dashed", label="No better than persistence")
    axes.scatter(errors[:, 0], errors[:, 1], s=18, color=BLUE, alpha=0.7, linewidths=0, label="A home")
    axes.set(title="An hour ahead, on unseen days", xlim=(0, top), ylim=(0, top))
    axes.set(xlabel=f"Error of persistence [{unit}]", ylabel=f"Error of the model [{unit}]")


def _draw_power(axes: "Axes", check: PowerCheck) -> None:
    # Without a meter, a few homes' run time is too ragged to read by the quarter hour.
    course = check.course.resample(f"{SPAN_MINUTES if check.metered else 120}min").mean()
    axes.plot(course.measured, color=ORANGE, linewidth=2, label="Meter" if check.metered else "Logged homes")
    axes.plot(course.simulated, color=BLACK, linewidth=0.9, label="Simulated")
    if check.unseen_from is not None:
        axes.axvspan(check.unseen_from, course.index[-1], color=GREY, alpha=0.15, linewidth=0, label="Unseen")
    if check.metered:
        axes.set(title=f"Power, which misses the meter by {check.error:.2f}% of rated", ylabel="Power [% of rated]")
    else:
        axes.set(title="Machines running, in means of two hours", ylabel="Running [%]")
    axes.set_ylim(0, 1.2 * max(course.max().max(), 1))


def fit_figure(fit: Fit) -> bytes:
    """A PNG of one home's unseen days, every home's errors, the fleet's power, and run time against the weather."""
    from tclcore.analysis.canvas import canvas, drawable, local_time_axis, png

    with canvas(11, 7) as figure:
        figure.suptitle(drawable(fit_title(fit), 110), x=0.006, ha="left", size=13)
        (room, errors), (power, weather) = figure.subplots(2, 2, width_ratios=[2.3, 1])
        room.set_title(f"Unseen days of home {drawable(fit.example.attrs['device'], 50)}")
        _draw_room(room, fit)
        _draw_errors(errors, fit)
        _draw_power(power, fit.power)
        _draw_run_time(weather, fit)
        for each in (room, power):
            local_time_axis(each, fit.timezone)
        for each in figure.axes:
            each.margins(y=0.15)
            each.grid(axis="y")
            each.legend(loc="upper left", ncols=3 if each in (room, power) else 1)
        return png(figure)
