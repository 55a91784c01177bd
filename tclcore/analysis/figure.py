"""One picture of a plan: its power, its policy, and what it does to comfort and compressors."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm, PowerNorm
from matplotlib.dates import date2num
from matplotlib.figure import SubFigure

from tclcore.analysis.canvas import canvas, drawable, local_time_axis, png
from tclcore.analysis.course import Course
from tclcore.analysis.display import (
    BLUE,
    CHANCE_COLOURS,
    CHANCE_TICKS,
    COMFORT_LINES,
    GREY,
    ORANGE,
    POWER_LINES,
    PRICE_LINE,
    VERMILION,
    Line,
    Row,
    in_local_time,
    local_span,
    longest_gap_shown,
)
from tclcore.analysis.summary import reasons, status_text
from tclcore.analysis.terms import Terms, plan_terms
from tclcore.analysis.worth import worth, worth_rows
from tclcore.arrays import FloatArray

# More rows than this cannot be read on a screen. The report has every group.
_MOST_GROUPS = 6
_GROUP_VARIABLES = ("switch_probability", "temperature_share", "gap_count")
_CHANCES = LinearSegmentedColormap.from_list("chances", CHANCE_COLOURS).with_extremes(under="white", bad="white")


def plan_figure(plan: xr.Dataset) -> bytes:
    """The plan as a PNG. What a rejected or fallback plan lacks is left out."""
    terms, count, course = plan_terms(plan.attrs), plan.sizes["group"], Course.of(plan)
    zone, figures = terms.zone, worth(course)
    unmet = [("Limit not met", in_local_time(line, zone)) for line in plan.attrs.get("unmet_limits", "").splitlines()]
    words = _wrapped([*worth_rows(figures, zone), *unmet])
    strips = [draw for draw, key in ((_draw_price, "price"), (_draw_comfort, "comfort")) if key in figures]
    largest = np.argsort(-(plan.device_count * plan.rated_power).to_numpy(), kind="stable")[:_MOST_GROUPS]
    shown = sorted(largest) if all(name in plan for name in _GROUP_VARIABLES) else []
    heights = [0.19 * len(words) + 0.01, 3.1 + 1.5 * len(strips), *[4.7 if count == 1 else 2.4] * len(shown)]
    title = f"{drawable(plan.attrs['name'])}: {local_span(plan.attrs['start'], plan.attrs['end'], zone)}"
    status = status_text(plan.attrs)
    notes = [
        f"The {len(shown)} largest of {count} groups are shown." if 0 < len(shown) < count else "",
        drawable(plan.attrs.get("weather_attribution", ""), 140),
    ]
    with canvas(11 if count == 1 else 14, sum(heights) + 0.4) as figure:
        figure.suptitle(title + ("" if status == "published" else f" ({status})"), x=0.006, ha="left", size=13)
        if any(notes):
            figure.supxlabel(" ".join(notes).strip(), x=0.994, ha="right", size=8, color=GREY)
        rows = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
        for column, left in enumerate((0.006, 0.1)):
            text = "\n".join(line[column] for line in words)
            rows[0].text(left, 0.5, text, va="center", linespacing=1.45, weight="normal" if column else "bold")
        panels = rows[1].subplots(1 + len(strips), height_ratios=[2.2, *[1] * len(strips)], sharex=True, squeeze=False)
        power, *others = panels[:, 0]
        _draw_power(power, plan, terms, figures.get("events", []))
        for draw, axes in zip(strips, others, strict=True):
            draw(axes, course, _time_edges(plan))
        local_time_axis(panels[-1, 0], zone, 13)
        for row, index in zip(rows[2:], shown, strict=True):
            _draw_group(row, plan.isel(group=index), zone, alone=count == 1)
        return png(figure)


def _wrapped(rows: list[Row]) -> list[Row]:
    lines = [(label, textwrap.wrap(drawable(text, 400), 145)) for label, text in rows]
    return [("" if index else label, line) for label, parts in lines for index, line in enumerate(parts)]


def _time_edges(plan: xr.Dataset) -> FloatArray:
    times = plan.time.to_numpy()
    return date2num(np.append(times, times[-1] + np.timedelta64(int(plan.attrs["step_seconds"]), "s")))


def _draw_line(axes: Axes, edges: FloatArray, values: FloatArray, line: Line) -> None:
    axes.stairs(
        values, edges, baseline=None, label=line.label, color=line.colour, ls=line.dash, lw=line.width, zorder=2
    )


def _legend_above(axes: Axes) -> None:
    axes.legend(ncols=6, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, columnspacing=1.4)


def _draw_power(axes: Axes, plan: xr.Dataset, terms: Terms, events: list[dict[str, Any]]) -> None:
    edges = _time_edges(plan)
    lines = {name: line for name, line in POWER_LINES.items() if name in plan and plan[name].notnull().any()}
    if not lines:
        text = drawable(in_local_time(" ".join([*reasons(plan), plan.attrs.get("consequence", "")]), terms.zone), 900)
        axes.text(0.5, 0.5, textwrap.fill(text, 110), ha="center", va="center", size=11)
        axes.set_axis_off()
        return
    for name, line in lines.items():
        _draw_line(axes, edges, plan[name].to_numpy(), line)
    for index, event in enumerate(events):
        span = date2num([event["start"], event["end"]])
        axes.axvspan(*span, color=ORANGE, alpha=0.13, linewidth=0, label=None if index else "Event")
    if terms.max_power:
        axes.axhline(terms.max_power, color=VERMILION, linewidth=1.2, label="Limit")
    axes.set(title=f"Power of {plan.attrs['capacity']:,.4g} MW rated", ylabel="Power [MW]", xlim=edges[[0, -1]])
    axes.grid(axis="y")
    _legend_above(axes)


def _draw_price(axes: Axes, course: Course, edges: FloatArray) -> None:
    _draw_line(axes, edges, course.price, PRICE_LINE)
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set(title="Price", ylabel=f"[{drawable(course.currency, 8) + ' ' * bool(course.currency)}per MWh]")
    axes.grid(axis="y")


def _draw_comfort(axes: Axes, course: Course, edges: FloatArray) -> None:
    """One line a group."""
    for name, by_group in (("warmer", course.warmer), ("offset", course.offset)):
        for index, values in enumerate(by_group.values()):
            line = COMFORT_LINES[name]
            _draw_line(axes, edges, values, line._replace(label="") if index else line)
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set(title="Offset and comfort" if course.offset else "Comfort", ylabel="Change [°C]")
    axes.grid(axis="y")
    _legend_above(axes)


def _draw_group(row: SubFigure, group: xr.Dataset, zone: str, alone: bool) -> None:
    switch_on, switch_off, temperatures, gaps = row.subplots(*((2, 2) if alone else (1, 4))).flat
    if not alone:
        row.suptitle(drawable(group.group.item()), x=0.006, ha="left", weight="bold")
    times, edges = _time_edges(group), group.bin_edges.to_numpy()
    scale = "Place in own band [°C]" if "twin_temperature" in group else "Temperature [°C]"
    for axes, mode, word in ((switch_on, "off", "on"), (switch_off, "on", "off")):
        chance = 100 * group.switch_probability.sel(mode=mode).transpose("bin", "time").to_numpy()
        norm = LogNorm(CHANCE_TICKS[0], CHANCE_TICKS[-1])
        mesh = axes.pcolorfast(times, edges[1:-1], chance[1:-1], cmap=_CHANCES, norm=norm)
        axes.set(title=f"Policy: chance of switching {word}")
        row.colorbar(mesh, ax=axes, label="Chance a step [%]", ticks=CHANCE_TICKS, format="%g", pad=0.02)
    _draw_temperatures(row, temperatures, group)
    _draw_gaps(gaps, group)
    for axes in (switch_on, switch_off, temperatures):
        axes.set_ylabel(scale)
        local_time_axis(axes, zone, 8 if alone else 4)


def _draw_temperatures(row: SubFigure, axes: Axes, group: xr.Dataset) -> None:
    share = 100 * group.temperature_share.transpose("slot", "time").to_numpy()
    scale = PowerNorm(0.6, 0, float(np.quantile(share[share > 0], 0.995)))
    mesh = axes.pcolorfast(_time_edges(group), group.slot_edges.to_numpy(), share, cmap="Blues", norm=scale)
    for limit in (group.min_temperature, group.max_temperature):
        line = axes.axhline(float(limit), color=VERMILION, linewidth=1.2, label="Band")
    axes.legend(handles=[line], loc="upper right", fontsize=8, borderpad=0.2, frameon=True, edgecolor="none")
    axes.set(title="Simulated temperatures")
    row.colorbar(mesh, ax=axes, label="Devices [%]", pad=0.02)


def _draw_gaps(axes: Axes, group: xr.Dataset) -> None:
    planned, idle, lockout = group.gap_count.to_numpy(), group.thermostat_gap_count.to_numpy(), group.lockout_minutes
    longest = longest_gap_shown(planned + idle, float(lockout))
    minutes = np.arange(len(planned) + 1)
    axes.stairs(planned, minutes, fill=True, color=BLUE, alpha=0.8, label="Under the plan")
    axes.stairs(idle, minutes, color=GREY, linewidth=1.3, label="On thermostats")
    axes.axvline(float(lockout), color=VERMILION, linewidth=1.2, label="Lockout")
    if longest >= len(planned):
        axes.annotate("or longer", (len(planned), max(planned[-1], idle[-1])), ha="right", va="bottom", size=8)
    axes.set(title="Time between switches", xlabel="Time since the last switch [min]", ylabel="Simulated switches")
    axes.set(xlim=(0, longest), ylim=(0, 1.1 * max(np.maximum(planned, idle)[: int(longest)].max(), 5)))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend(loc="best", fontsize=8, frameon=True, framealpha=1, edgecolor="none")
