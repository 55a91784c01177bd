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
    markdown_text,
    number,
    one_line,
)
from tclcore.estimation.fit.calibration import SPAN_MINUTES
from tclcore.estimation.fit.run_time import STAGE_NAMES
from tclcore.reader.reading import counted
from tclcore.studies.fitting.result import SEEN_SHARE, Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 12
_UNSEEN = f"the last {1 - SEEN_SHARE:.0%} of each log"


def _marked(table: dict[str, Any]) -> bool:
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
    figures = ["days", "error", "error_no_change", "ratio"]
    shown = homes if len(homes) <= _MOST_ROWS else homes.nlargest(_MOST_ROWS // 2, "ratio")
    rows = [(home.device, home.group, *home[figures]) for _, home in shown.iterrows()]
    if len(homes) > 2:
        rows.append((f"median of {len(homes):,}", "", *(homes[name].dropna().median() for name in figures)))
    header = [
        "Home" if shown is homes else "Home (the worst)",
        "Group",
        "Days",
        "Error [°C]",
        "No change [°C]",
        "Ratio",
    ]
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
    method = f"Errors are RMS of the room an hour ahead, given the run time, on {_UNSEEN}, by a fit to the rest."
    sections = {
        "Not to be trusted": [f"{table['name']}: {table['fit_warning']}" for table in fit.fleet if _marked(table)],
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
    """Each stage that ran, of the first marked group, or else of the first group."""
    from tclcore.analysis.canvas import drawable

    group = next(filter(_marked, fit.fleet), fit.fleet[0])
    table = 100 * fit.run_time[group["name"]]
    for stage, colour in zip(STAGE_NAMES, (BLUE, GREEN, VERMILION), strict=True):
        if table["logged", stage].any() or table["simulated", stage].any():
            axes.plot(table["simulated", stage], color=colour, marker="_", label=f"Simulated {stage}")
            axes.plot(table["logged", stage], "o", color=colour, markersize=5)
    axes.plot([], "o", color=GREY, markersize=5, label="Logged")
    title = "Run time NOT reproduced" if _marked(group) else "Run time by weather"
    title += f": {drawable(group['name'], 15)}" if len(fit.fleet) > 1 else ""
    axes.set(
        title=title,
        xlabel="Outdoors [°C]",
        ylabel="Running [%]",
        ylim=(0, 1.45 * table.to_numpy().clip(max=100).max(initial=1)),
    )


def fit_figure(fit: Fit) -> bytes:
    """A PNG of one home's unseen days, every home's errors, the fleet's power, and run time against the weather."""
    from tclcore.analysis.canvas import canvas, drawable, local_time_axis, png

    with canvas(11, 7) as figure:
        figure.suptitle(drawable(fit_title(fit), 110), x=0.006, ha="left", size=13)
        axes = figure.subplot_mosaic([["room", "homes"], ["power", "weather"]], width_ratios=[2.3, 1])
        room, homes, power = axes["room"], axes["homes"], axes["power"]
        room.plot(fit.example.logged, color=GREY, linewidth=1.6, label="Logged")
        room.plot(fit.example.predicted, color=BLUE, linewidth=0.9, label="Predicted an hour before")
        room.set(title=f"Unseen days of home {drawable(fit.example.attrs['device'], 50)}", ylabel="Room [°C]")
        errors = np.array([(home.error_no_change, home.error) for home in fit.homes])
        top = 1.1 * np.nanmax(errors, initial=0.1)
        homes.plot([0, top], [0, top], color=GREY, linewidth=0.8, linestyle="dashed", label="No better than no change")
        homes.scatter(errors[:, 0], errors[:, 1], s=18, color=BLUE, alpha=0.7, linewidths=0, label="A home")
        homes.set(title="An hour ahead, on unseen days", xlim=(0, top), ylim=(0, top))
        homes.set(xlabel="Error of no change [°C]", ylabel="Error of the model [°C]")
        _draw_run_time(axes["weather"], fit)
        check = fit.power
        # Without a meter, a few homes' run time is too ragged to read by the quarter hour.
        course = check.course.resample(f"{SPAN_MINUTES if check.metered else 120}min").mean()
        power.plot(course.measured, color=ORANGE, linewidth=2, label="Meter" if check.metered else "Logged homes")
        power.plot(course.simulated, color=BLACK, linewidth=0.9, label="Simulated")
        if check.unseen_from is not None:
            power.axvspan(check.unseen_from, course.index[-1], color=GREY, alpha=0.15, linewidth=0, label="Unseen")
        title = (
            f"Power, which misses the meter by {check.error:.2f}% of rated"
            if check.metered
            else "Machines running, in means of two hours"
        )
        power.set(title=title, ylabel="Power [% of rated]" if check.metered else "Running [%]", ylim=(0, None))
        for each in (room, power):
            local_time_axis(each, fit.timezone)
        for each in axes.values():
            each.margins(y=0.15)
            each.grid(axis="y")
            each.legend(loc="upper left", ncols=3 if each in (room, power) else 1)
        power.set_ylim(0, 1.2 * max(course.max().max(), 1))
        return png(figure)
