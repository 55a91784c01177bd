"""One picture of a plan: its power, its policy, and what it does to comfort and compressors."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap, ListedColormap, LogNorm, PowerNorm
from matplotlib.dates import date2num
from matplotlib.figure import Figure
from matplotlib.ticker import FixedFormatter

from tclcore.analysis.canvas import canvas, drawable, legend_above, local_time_axis, panel, png, shade_event, zero_line
from tclcore.analysis.display import (
    BLUE,
    CHANCE_COLOURS,
    CHANCE_TICKS,
    COMFORT_LINES,
    GREY,
    POWER_LINES,
    PRICE_LINE,
    VERMILION,
    Line,
    Record,
    Row,
    in_local_time,
    local_span,
    longest_gap_shown,
)
from tclcore.analysis.fleet_series import FleetSeries
from tclcore.analysis.key_figures import key_figures
from tclcore.analysis.stored_settings import StoredGroup, StoredSettings, stored_settings
from tclcore.analysis.summary import listed_in, status_text
from tclcore.analysis.wording import cost_rows, event_rows
from tclcore.arrays import FloatArray

# More rows than this cannot be read on a screen. The report has every group.
_MOST_GROUPS = 6
_GROUP_VARIABLES = ("switch_probability", "temperature_share", "gap_count")
# Heights [in] of the figure's parts, from the top down.
_TITLE, _TEXT_LINE, _POWER, _STRIP, _HEADING, _ROW, _FOOT = 0.4, 0.19, 2.7, 1.45, 0.2, 2.35, 0.18
# The room [in] that a panel's labels take on each side of it.
_LEFT, _RIGHT, _ABOVE, _BELOW, _COLOUR_BAR = 0.85, 0.25, 0.35, 0.45, 0.52
_CHARACTERS_A_LINE = 130
_CHANCES = LinearSegmentedColormap.from_list("chances", CHANCE_COLOURS).with_extremes(under="white", bad="white")


def plan_figure(plan: xr.Dataset) -> bytes:
    """The plan as a PNG. What a rejected or fallback plan lacks is left out."""
    settings = stored_settings(plan.attrs["settings"])
    zone = settings.zone
    count = plan.sizes["group"]
    series = FleetSeries.of(plan)
    figures = key_figures(series)
    unmet = [("Limit not met", in_local_time(line, zone)) for line in listed_in(plan, "unmet_limits")]
    words = _wrapped([*event_rows(figures, zone), *cost_rows(figures, settings.degrees), *unmet])
    strips = [draw for draw, key in ((_draw_price, "price"), (_draw_comfort, "comfort")) if key in figures]
    largest = np.argsort(-(plan.device_count * plan.rated_power).to_numpy(), kind="stable")[:_MOST_GROUPS]
    shown = sorted(largest) if all(name in plan for name in _GROUP_VARIABLES) else []
    width, group_height = (11, 2 * _ROW) if count == 1 else (14, _ROW + _HEADING)
    top = _TITLE + _TEXT_LINE * len(words)
    groups_top = top + _POWER + _STRIP * len(strips) + _BELOW
    height = groups_top + group_height * len(shown) + _FOOT
    title = f"{drawable(plan.attrs['name'])}: {local_span(plan.attrs['start'], plan.attrs['end'], zone)}"
    status = status_text(plan.attrs)
    notes = [
        f"The {len(shown)} largest of {count} groups are shown." if 0 < len(shown) < count else "",
        drawable(plan.attrs.get("weather_attribution", ""), 140),
    ]
    with canvas(width, height, fitted=False) as figure:
        _write(figure, 0.07, 0.08, title + ("" if status == "published" else f" ({status})"), size=13)
        _write(figure, width - 0.07, height - _FOOT, " ".join(notes).strip(), ha="right", size=8, color=GREY)
        for index, (label, line) in enumerate(words):
            _write(figure, 0.07, _TITLE + index * _TEXT_LINE, label, weight="bold")
            _write(figure, 1.2, _TITLE + index * _TEXT_LINE, line)
        power = axes = panel(figure, _LEFT, top + _ABOVE, width - _LEFT - _RIGHT, _POWER - _ABOVE)
        _draw_power(power, plan, settings, figures.get("events", []))
        for index, draw in enumerate(strips):
            axes.tick_params(labelbottom=False)
            axes = panel(figure, _LEFT, top + _POWER + index * _STRIP + _ABOVE, width - _LEFT - _RIGHT, _STRIP - _ABOVE)
            axes.sharex(power)
            draw(axes, series, _time_edges(plan))
        local_time_axis(axes, zone, 13)
        for row, index in enumerate(shown):
            _draw_group(figure, groups_top + row * group_height, plan.isel(group=index), settings, alone=count == 1)
        return png(figure)


def _write(figure: Figure, left: float, top: float, text: str, **style: Any) -> None:
    figure.text(left, figure.get_figheight() - top, text, transform=figure.dpi_scale_trans, va="top", **style)


def _wrapped(rows: list[Row]) -> list[Row]:
    lines = [(label, textwrap.wrap(drawable(text, 400), _CHARACTERS_A_LINE)) for label, text in rows]
    return [("" if index else label, line) for label, parts in lines for index, line in enumerate(parts)]


def _time_edges(plan: xr.Dataset) -> FloatArray:
    times = plan.time.to_numpy()
    return date2num(np.append(times, times[-1] + np.timedelta64(int(plan.attrs["step_seconds"]), "s")))


def _draw_line(axes: Axes, edges: FloatArray, values: FloatArray, line: Line) -> None:
    # Axes.stairs would find the limits of its path one segment at a time.
    style: dict[str, Any] = {"label": line.label, "color": line.colour, "ls": line.dash, "lw": line.width}
    axes.plot(edges.repeat(2)[1:-1], values.repeat(2), solid_capstyle="butt", **style)


def _draw_power(axes: Axes, plan: xr.Dataset, settings: StoredSettings, events: list[Record]) -> None:
    edges = _time_edges(plan)
    lines = {name: line for name, line in POWER_LINES.items() if name in plan and plan[name].notnull().any()}
    if not lines:
        why = " ".join([*listed_in(plan, "failures"), *listed_in(plan, "consequence")])
        text = drawable(in_local_time(why, settings.zone), 900)
        axes.text(0.5, 0.5, textwrap.fill(text, 110), ha="center", va="center", size=11)
        axes.set_axis_off()
        return
    for name, line in lines.items():
        _draw_line(axes, edges, plan[name].to_numpy(), line)
    for index, event in enumerate(events):
        shade_event(axes, date2num(event["start"]), date2num(event["end"]), None if index else "Event")
    if settings.max_power:
        axes.axhline(settings.max_power, color=VERMILION, linewidth=1.2, label="Limit")
    axes.set(title=f"Power of {plan.attrs['capacity']:,.4g} MW rated", ylabel="Power [MW]", xlim=edges[[0, -1]])
    axes.grid(axis="y")
    legend_above(axes)


def _draw_price(axes: Axes, series: FleetSeries, edges: FloatArray) -> None:
    _draw_line(axes, edges, series.price, PRICE_LINE)
    zero_line(axes)
    axes.set(title="Price", ylabel=f"[{drawable(series.currency, 8) + ' ' * bool(series.currency)}per MWh]")
    axes.grid(axis="y")


def _draw_comfort(axes: Axes, series: FleetSeries, edges: FloatArray) -> None:
    """One line a group."""
    for name, by_group in (("warmer", series.warmer), ("offset", series.offset)):
        for index, values in enumerate(by_group.values()):
            line = COMFORT_LINES[name]
            _draw_line(axes, edges, series.degrees.change(values), line._replace(label="") if index else line)
    zero_line(axes)
    axes.set(title="Offset and comfort" if series.offset else "Comfort", ylabel=f"Change [{series.degrees.symbol}]")
    axes.grid(axis="y")
    legend_above(axes)


def _group_panels(figure: Figure, top: float, columns: int) -> list[Axes]:
    """Four, in rows of `columns`, with room for a colour bar beside each."""
    across = figure.get_figwidth() / columns
    size = across - _LEFT - _RIGHT - _COLOUR_BAR, _ROW - _ABOVE - _BELOW
    places = (divmod(index, columns) for index in range(4))
    return [panel(figure, column * across + _LEFT, top + row * _ROW + _ABOVE, *size) for row, column in places]


def _colour_bar(axes: Axes, mesh: ScalarMappable, **style: Any) -> None:
    place, inch = axes.get_position(), 1 / axes.figure.bbox.width * axes.figure.dpi
    beside = axes.figure.add_axes((place.x1 + 0.08 * inch, place.y0, 0.09 * inch, place.height))
    axes.figure.colorbar(mesh, cax=beside, **style).minorticks_off()


def _draw_group(figure: Figure, top: float, group: xr.Dataset, settings: StoredSettings, alone: bool) -> None:
    zone = settings.zone
    degrees = settings.degrees
    stored = settings.groups[group.group.item()]
    in_degrees = ("bin_edges", "slot_edges", "min_temperature", "max_temperature")
    group = group.assign({name: group[name].copy(data=degrees.temperature(group[name].data)) for name in in_degrees})
    if not alone:
        _write(figure, 0.07, top + 0.08, drawable(group.group.item()), size=11, weight="bold")
    switch_on, switch_off, temperatures, gaps = _group_panels(figure, *((top, 2) if alone else (top + _HEADING, 4)))
    if stored.control == "policy":
        _draw_policy(switch_on, switch_off, group)
        by_time = [switch_on, switch_off, temperatures]
    else:
        # The schedule takes the room of both halves of a policy.
        left, right = switch_on.get_position(), switch_off.get_position()
        switch_off.remove()
        switch_on.set_position((left.x0, left.y0, right.x1 - left.x0, left.height))
        _draw_schedule(switch_on, group, stored)
        local_time_axis(switch_on, zone, 13 if alone else 7)
        by_time = [temperatures]
    _draw_temperatures(temperatures, group)
    _draw_gaps(gaps, group)
    scale = f"{'Place in own band' if 'twin_temperature' in group else 'Temperature'} [{degrees.symbol}]"
    for axes in by_time:
        axes.set_ylabel(scale)
        local_time_axis(axes, zone, 6 if alone else 4)


def _draw_policy(switch_on: Axes, switch_off: Axes, group: xr.Dataset) -> None:
    times, edges = _time_edges(group), group.bin_edges.to_numpy()
    for axes, mode, word in ((switch_on, "off", "on"), (switch_off, "on", "off")):
        chance = 100 * group.switch_probability.sel(mode=mode).transpose("bin", "time").to_numpy()
        norm = LogNorm(CHANCE_TICKS[0], CHANCE_TICKS[-1])
        mesh = axes.pcolorfast(times, edges[1:-1], chance[1:-1], cmap=_CHANCES, norm=norm)
        axes.set(title=f"Policy: chance of switching {word}")
    _colour_bar(switch_off, mesh, label="Chance a step [%]", ticks=CHANCE_TICKS, format="%g")


def _draw_schedule(axes: Axes, group: xr.Dataset, stored: StoredGroup) -> None:
    """A row for each cohort, with a colour for each command."""
    count = stored.cohorts
    degrees = stored.command_degrees
    switched = stored.control == "switch"
    commands = (group.cohort_off if switched else group.cohort_offset * degrees.change(1.0)).to_numpy()[:count].round(2)
    sent = np.unique(np.append(commands, 0))
    colours = ListedColormap(colormaps["bwr"](0.5 + 0.4 * sent / (np.abs(sent).max() or 1)), "commands")
    shown = np.ma.masked_array(np.searchsorted(sent, commands), group.held_out.to_numpy()[:count])
    norm = BoundaryNorm(np.arange(len(sent) + 1) - 0.5, len(sent))
    rows = np.arange(count + 1) - 0.5
    mesh = axes.pcolormesh(_time_edges(group), rows, shown, cmap=colours.with_extremes(bad="#bbbbbb"), norm=norm)
    axes.set(title="Commands; grey cohorts are held out", ylabel="Cohort", ylim=rows[[-1, 0]])
    axes.locator_params(axis="y", integer=True)
    labels = ["On", "Off"] if switched else [f"{each:+g}" if each else "0" for each in sent]
    title = "Power" if switched else f"Offset [{degrees.symbol}]"
    _colour_bar(axes, mesh, label=title, ticks=range(len(sent)), format=FixedFormatter(labels))


def _draw_temperatures(axes: Axes, group: xr.Dataset) -> None:
    share = 100 * group.temperature_share.transpose("slot", "time").to_numpy()
    scale = PowerNorm(0.6, 0, float(np.quantile(share[share > 0], 0.995)))
    mesh = axes.pcolorfast(_time_edges(group), group.slot_edges.to_numpy(), share, cmap="Blues", norm=scale)
    for limit in (group.min_temperature, group.max_temperature):
        line = axes.axhline(float(limit), color=VERMILION, linewidth=1.2, label="Band")
    axes.legend(handles=[line], loc="upper right", fontsize=8, borderpad=0.2, frameon=True, edgecolor="none")
    axes.set(title="Simulated temperatures")
    _colour_bar(axes, mesh, label="Devices [%]")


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
