"""One picture of a plan: its power, its policy, and what it does to comfort and compressors."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.dates import date2num
from matplotlib.figure import SubFigure

from tclcore.analysis.canvas import canvas, drawable, local_time_axis, png
from tclcore.analysis.display import BLUE, GREY, POWER_LINES, VERMILION, local_span, longest_gap_shown, site_zone
from tclcore.analysis.summary import reasons, status_text
from tclcore.arrays import FloatArray

# More rows than this cannot be read on a screen. The report has every group.
_MOST_GROUPS = 6
_GROUP_VARIABLES = ("switch_probability", "temperature_share", "gap_count")


def plan_figure(plan: xr.Dataset) -> bytes:
    """The plan as a PNG. What a rejected or fallback plan lacks is left out."""
    zone, count = site_zone(plan.attrs), plan.sizes["group"]
    largest = np.argsort(-(plan.device_count * plan.rated_power).to_numpy(), kind="stable")[:_MOST_GROUPS]
    shown = sorted(largest) if all(name in plan for name in _GROUP_VARIABLES) else []
    heights = [3.1, *[4.7 if count == 1 else 2.4] * len(shown)]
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
        _draw_power(rows[0].subplots(), plan, zone)
        for row, index in zip(rows[1:], shown, strict=True):
            _draw_group(row, plan.isel(group=index), zone, alone=count == 1)
        return png(figure)


def _time_edges(plan: xr.Dataset) -> FloatArray:
    times = plan.time.to_numpy()
    return date2num(np.append(times, times[-1] + np.timedelta64(int(plan.attrs["step_seconds"]), "s")))


def _draw_power(axes: Axes, plan: xr.Dataset, zone: str) -> None:
    edges = _time_edges(plan)
    lines = {name: line for name, line in POWER_LINES.items() if name in plan and plan[name].notnull().any()}
    if not lines:
        text = drawable(" ".join([*reasons(plan), plan.attrs.get("consequence", "")]), 900)
        axes.text(0.5, 0.5, textwrap.fill(text, 110), ha="center", va="center", size=11)
        axes.set_axis_off()
        return
    for name, line in lines.items():
        held = np.append(plan[name], plan[name][-1])
        style = {"color": line.colour, "linestyle": line.dash, "linewidth": line.width}
        axes.plot(edges, held, drawstyle="steps-post", label=line.label, **style)  # type: ignore[arg-type]
    axes.set(title=f"Power of {plan.attrs['capacity']:,.4g} MW rated", ylabel="Power [MW]", xlim=edges[[0, -1]])
    axes.grid(axis="y")
    axes.legend(ncols=len(lines), loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    local_time_axis(axes, zone, 13)


def _draw_group(row: SubFigure, group: xr.Dataset, zone: str, alone: bool) -> None:
    switch_on, switch_off, temperatures, gaps = row.subplots(*((2, 2) if alone else (1, 4))).flat
    if not alone:
        row.suptitle(drawable(group.group.item()), x=0.006, ha="left", weight="bold")
    times, edges = _time_edges(group), group.bin_edges.to_numpy()
    for axes, mode, word in ((switch_on, "off", "on"), (switch_off, "on", "off")):
        chance = 100 * group.switch_probability.sel(mode=mode).transpose("bin", "time").to_numpy()
        # Most chances are small, and a linear scale would show them all as white.
        mesh = axes.pcolorfast(times, edges[1:-1], chance[1:-1], cmap="Purples", norm=PowerNorm(0.5, 0, 100))
        axes.set(title=f"Policy: chance of switching {word}", ylabel="Temperature [°C]")
        row.colorbar(mesh, ax=axes, label="Chance a step [%]", ticks=[0, 5, 25, 50, 100], pad=0.02)
    _draw_temperatures(row, temperatures, group)
    _draw_gaps(gaps, group)
    for axes in (switch_on, switch_off, temperatures):
        local_time_axis(axes, zone, 8 if alone else 4)


def _draw_temperatures(row: SubFigure, axes: Axes, group: xr.Dataset) -> None:
    share = 100 * group.temperature_share.transpose("slot", "time").to_numpy()
    scale = PowerNorm(0.6, 0, float(np.quantile(share[share > 0], 0.995)))
    mesh = axes.pcolorfast(_time_edges(group), group.slot_edges.to_numpy(), share, cmap="Blues", norm=scale)
    for limit in (group.min_temperature, group.max_temperature):
        line = axes.axhline(float(limit), color=VERMILION, linewidth=1.2, label="Band")
    axes.legend(handles=[line], loc="upper right", borderaxespad=0, borderpad=0.1)
    axes.set(title="Simulated temperatures", ylabel="Temperature [°C]")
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
    axes.set(title="Time between switches", xlabel="Time since the last switch [min]", ylabel="Switches [count]")
    axes.set(xlim=(0, longest), ylim=(0, 1.1 * max(planned.max(), idle.max(), 5)))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend(loc="best", fontsize=8, frameon=True, framealpha=1, edgecolor="none")
