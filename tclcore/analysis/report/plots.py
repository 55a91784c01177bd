"""The report's zoomable plots. No user's text goes into them, since Plotly reads labels as markup."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import xarray as xr

from tclcore.analysis.display import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    POWER_LINES,
    PURPLE,
    VERMILION,
    Line,
    longest_gap_shown,
)
from tclcore.analysis.report.content import Report
from tclcore.analysis.report.distributions import GroupDistributions
from tclcore.arrays import FloatArray

#: Points of a line: two weeks of minutes. A longer span is averaged over equal stretches.
MOST_POINTS = 20_160

_METERED_LINES = {
    "delivered_power": Line("Delivered (metered)", BLUE, "solid", 1.6),
    "replayed_power": Line("Replayed in observed weather", PURPLE, "dashed", 1.2),
}
_WEATHER_LINES = {
    "ambient_temperature": Line("Forecast", ORANGE, "solid", 1.6),
    "observed_temperature": Line("Observed", BLUE, "dashed", 1.6),
}
_LIMIT = {"color": VERMILION, "width": 1.5}


class Plots:
    """Plotly knows no time zones, so the whole page keeps the offset from UTC that the site had at its start."""

    def __init__(self, report: Report):
        self._report, selection = report, report.selection
        local = selection.start.tz_convert(selection.zone)
        self._offset = local.tz_localize(None) - selection.start.tz_localize(None)
        self._time_title = f"Local time [{local:%Z}, UTC{local.isoformat()[-6:]}]"
        self._step = pd.Timedelta(seconds=report.series.attrs["step_seconds"])
        self.steps_a_point = -(-report.series.sizes["time"] // MOST_POINTS)

    def _local(self, time: Any) -> str:
        return (pd.Timestamp(time).tz_localize(None) + self._offset).isoformat()

    def _spacing(self, steps: int, centred: bool = False) -> dict[str, Any]:
        width = steps * self._step
        first = self._report.series.time.to_index()[0] + width * (0.5 if centred else 0)
        return {"x0": self._local(first), "dx": width / pd.Timedelta(milliseconds=1)}

    def _figure(self, y_title: str, height: int = 300, over_time: bool = True) -> go.Figure:
        axis = {"gridcolor": "#e6e6e6", "zeroline": False, "ticks": "outside", "automargin": True}
        figure = go.Figure(layout={"template": "none", "xaxis": axis, "yaxis": axis | {"title": y_title}})
        figure.update_layout(
            height=height,
            margin={"l": 70, "r": 110, "t": 36, "b": 50},
            legend={"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"},
            font={"family": "system-ui, sans-serif", "size": 13, "color": "#222"},
        )
        if over_time:
            span = [self._local(self._report.selection.start), self._local(self._report.selection.end)]
            figure.update_xaxes(type="date", title=self._time_title, range=span)
        return figure

    def _lines(self, figure: go.Figure, lines: dict[str, Line], unit: str, shape: str) -> go.Figure:
        series: xr.Dataset = self._report.series
        for name, line in lines.items():
            if name in series and series[name].notnull().any():
                values = pd.Series(series[name].to_numpy())
                means = values.groupby(values.index // self.steps_a_point).mean().to_numpy("float32")
                dash = "dash" if line.dash == "dashed" else "solid"
                figure.add_scatter(
                    # The last value is held to the end of its step.
                    y=np.append(means, means[-1]),
                    **self._spacing(self.steps_a_point),
                    name=line.label,
                    mode="lines",
                    line={"color": line.colour, "width": line.width, "dash": dash, "shape": shape},
                    hovertemplate=f"%{{y:.4g}} {unit}",
                    visible="legendonly" if name == "simulated_power" and self._report.metered else True,
                )
        return figure.update_layout(hovermode="x unified", showlegend=True)

    def power(self) -> go.Figure:
        figure = self._lines(self._figure("Power [MW]", 400), POWER_LINES | _METERED_LINES, "MW", "hv")
        idle = [span for span in self._report.spans if span.entry is None]
        shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "fillcolor": GREY, "opacity": 0.15, "line_width": 0}
        shapes = [
            shade | {"x0": self._local(start), "x1": self._local(end), "name": "No plan", "showlegend": not index}
            for index, (start, end, _) in enumerate(idle)
        ]
        return figure.update_layout(shapes=shapes)

    def weather(self) -> go.Figure:
        return self._lines(self._figure("Outdoor temperature [°C]", 260), _WEATHER_LINES, "°C", "linear")

    def precision(self) -> go.Figure:
        scores = self._report.series.precision
        middles = [self._local(time + pd.Timedelta(minutes=15)) for time in scores.half_hour.to_index()]
        figure = self._figure("Precision [1 is perfect]", 260)
        figure.add_bar(x=middles, y=scores.to_numpy(), marker_color=GREEN, hovertemplate="%{y:.2f}<extra></extra>")
        # The score has no lower bound, and one bad half hour would flatten all the others.
        return figure.update_yaxes(range=[max(-1.0, min(0.0, float(scores.fillna(0).min()))), 1.02], zeroline=True)

    def _heat_map(self, values: FloatArray, edges: FloatArray, **style: Any) -> go.Figure:
        return self._figure("Device temperature [°C]").add_heatmap(
            z=values.T.astype("float32"),
            y=(edges[1:] + edges[:-1]) / 2,
            **self._spacing(self._report.distributions.steps_a_column, centred=True),
            hoverongaps=False,
            zmin=0,
            **style,
        )

    def temperatures(self, group: GroupDistributions) -> go.Figure:
        shares = 100 * group.mean(group.temperature)
        figure = self._heat_map(
            shares,
            group.slot_edges,
            zmax=float(np.quantile(shares[shares > 0], 0.995)),
            colorscale="Blues",
            colorbar={"title": {"text": "Devices [%]", "side": "right"}, "thickness": 14},
            hovertemplate="%{x}<br>%{y:.2f} °C: %{z:.2f}% of devices<extra></extra>",
        )
        for index, limit in enumerate(group.band):
            figure.add_hline(limit, line=_LIMIT, name="Band", showlegend=not index)
        return figure.update_layout(showlegend=True)

    def policy(self, group: GroupDistributions, mode: int) -> go.Figure:
        chances = 100 * group.mean(group.policy)[:, mode]
        # Most chances are small, so the colours follow their square root.
        shades = go.Heatmap(colorscale="Purples").colorscale
        return self._heat_map(
            chances,
            np.linspace(*group.band, chances.shape[1] + 1),
            zmax=100,
            colorscale=[(place**2, colour) for place, colour in shades],
            colorbar={"title": {"text": "Chance a step [%]", "side": "right"}, "thickness": 14},
            hovertemplate="%{x}<br>%{y:.2f} °C: %{z:.2f}%<extra></extra>",
        )

    def gaps(self, group: GroupDistributions) -> go.Figure:
        planned, idle = group.gaps
        figure, minutes = self._figure("Switches [count]", over_time=False), np.arange(len(planned))
        hover = "%{y:,.0f} switches"
        figure.add_bar(x=minutes, y=planned, offset=0, width=1, name="Under the plans", marker_color=BLUE)
        figure.add_scatter(x=minutes, y=idle, name="On thermostats", mode="lines", line={"color": BLACK, "shape": "hv"})
        figure.add_vline(group.lockout_minutes, line=_LIMIT, name="Lockout", showlegend=True)
        figure.update_traces(hovertemplate=hover).update_layout(hovermode="x unified")
        longest = longest_gap_shown(planned + idle, group.lockout_minutes)
        return figure.update_xaxes(title="Time since the last switch [min]", range=[0, longest])
