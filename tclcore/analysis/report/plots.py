"""The report's zoomable plots. No user's text goes into them, since Plotly reads labels as markup."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from tclcore.analysis.display import (
    BLACK,
    BLUE,
    CHANCE_COLOURS,
    CHANCE_TICKS,
    COMFORT_LINES,
    GREEN,
    GREY,
    ORANGE,
    POWER_LINES,
    PRICE_LINE,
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
_BACKTEST_LINES = {"delivered_power": Line("Delivered (simulated meter)", BLUE, "solid", 1.6)}
_WEATHER_LINES = {
    "ambient_temperature": Line("Forecast", ORANGE, "solid", 1.6),
    "observed_temperature": Line("Observed", BLUE, "dashed", 1.6),
}
_SIGNAL_LINE = Line("Reference plus signal", GREEN, "solid", 1.2)
_SENT_LINE = Line("Sent by the regulator", GREEN, "solid", 1.2)
_LIMIT = {"color": VERMILION, "width": 1.5}


class Plots:
    """Plotly knows no time zones, so the whole page keeps the offset from UTC that the site had at its start."""

    def __init__(self, report: Report):
        self._report = report
        selection = report.selection
        local = selection.start.tz_convert(selection.zone)
        self._offset = local.tz_localize(None) - selection.start.tz_localize(None)
        self._time_title = f"Local time [{local:%Z}, UTC{local.isoformat()[-6:]}]"
        self._step = pd.Timedelta(seconds=report.series.attrs["step_seconds"])
        self._degrees = report.fleet.degrees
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
            legend={"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "tracegroupgap": 0},
            font={"family": "system-ui, sans-serif", "size": 13, "color": "#222"},
        )
        if over_time:
            span = [self._local(self._report.selection.start), self._local(self._report.selection.end)]
            figure.update_xaxes(type="date", title=self._time_title, range=span)
        return figure

    def _named(self, lines: dict[str, Line]) -> list[tuple[Line, FloatArray]]:
        series = self._report.series
        return [(line, series[name].to_numpy()) for name, line in lines.items() if name in series]

    def _lines(
        self, figure: go.Figure, lines: Iterable[tuple[Line, FloatArray | None]], unit: str, shape: str = "hv"
    ) -> go.Figure:
        for line, values in lines:
            if values is None or np.isnan(values).all():
                continue
            means = pd.Series(values).groupby(np.arange(len(values)) // self.steps_a_point).mean()
            # The last value is held to the end of its step.
            points = np.append(means, means.iloc[-1]).astype("float32")
            style = {"color": line.colour, "width": line.width, "dash": line.dash.removesuffix("ed"), "shape": shape}
            drawn = {"name": line.label, "mode": "lines", **self._spacing(self.steps_a_point)}
            if not np.isnan(points).any():
                figure.add_scatter(y=points, line=style, hovertemplate=f"%{{y:.4g}} {unit}", **drawn)
                continue
            # In a gap Plotly would show the nearest value, which on a phone can be hours away. So an unseen twin
            # that has no gaps answers for the line.
            figure.add_scatter(y=points, line=style, hoverinfo="skip", legendgroup=line.label, **drawn)
            figure.add_scatter(
                y=pd.Series(points).ffill().bfill().to_numpy(),
                text=np.where(np.isnan(points), "none", np.char.mod(f"%.4g {unit}", points)),
                hovertemplate="%{text}",
                line=style | {"width": 0},
                legendgroup=line.label,
                showlegend=False,
                **drawn,
            )
        return figure.update_layout(hovermode="x unified", showlegend=True)

    def _shades(self, name: str, colour: str, spans: Iterable[tuple[Any, Any]]) -> list[dict[str, Any]]:
        shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "opacity": 0.15, "line_width": 0, "layer": "below"}
        shade |= {"name": name, "fillcolor": colour}
        return [
            shade | {"x0": self._local(start), "x1": self._local(end), "showlegend": not index}
            for index, (start, end) in enumerate(spans)
        ]

    def power(self) -> go.Figure:
        report = self._report
        signal = np.nan_to_num(report.regulation.signal)
        wanted = np.where(signal != 0, report.series.reference_power + signal, np.nan)
        metered = _METERED_LINES | (_BACKTEST_LINES if report.of_backtest else {})
        lines = [*self._named(POWER_LINES), (_SIGNAL_LINE, wanted), *self._named(metered)]
        figure = self._lines(self._figure("Power [MW]", 400), lines, "MW")
        idle = [span for span in report.past if span.entry is None]
        figure.update_layout(
            shapes=[
                *self._shades("Event", ORANGE, ((e["start"], e["end"]) for e in report.figures.get("events", ()))),
                *self._shades("No plan", GREY, ((span.start, span.end) for span in idle if not span.hold)),
                *self._shades("Held", BLUE, ((span.start, span.end) for span in idle if span.hold)),
            ]
        )
        if limit := report.settings[report.shown[-1].path].max_power:
            figure.add_hline(limit, line=_LIMIT, name="Limit", showlegend=True)
        if report.selection.start < report.now < report.selection.end:
            figure.add_vline(self._local(report.now), line={"dash": "dot", "width": 1}, name="Now", showlegend=True)
        return figure

    def weather(self) -> go.Figure:
        lines = [(line, self._degrees.temperature(values)) for line, values in self._named(_WEATHER_LINES)]
        unit = self._degrees.symbol
        return self._lines(self._figure(f"Outdoor temperature [{unit}]", 260), lines, unit, "linear")

    def price(self) -> go.Figure:
        figure = self._lines(self._figure("Price [per MWh]", 240), [(PRICE_LINE, self._report.fleet.price)], "per MWh")
        return figure.update_layout(showlegend=False).update_yaxes(rangemode="tozero")

    def offsets(self, group: str) -> go.Figure:
        fleet = self._report.fleet
        sent = self._report.regulation.offset
        planned = fleet.offset.get(group)
        lines = [
            (COMFORT_LINES["warmer"], fleet.warmer.get(group)),
            (_SENT_LINE, None if planned is None else sent.get(group)),
            (COMFORT_LINES["offset"], planned),
        ]
        shown = [(line, self._degrees.change(values)) for line, values in lines if values is not None]
        unit = self._degrees.symbol
        return self._lines(self._figure(f"Change [{unit}]", 260), shown, unit, "linear").update_yaxes(zeroline=True)

    def tilt(self, group: str) -> go.Figure:
        figure = self._lines(
            self._figure("Tilt [log-odds]", 220), [(_SENT_LINE, self._report.regulation.tilt[group])], ""
        )
        return figure.update_layout(showlegend=False)

    def precision(self) -> go.Figure:
        scores = self._report.series.precision
        spacing = {"x0": self._local(scores.half_hour.to_index()[0] + pd.Timedelta(minutes=15)), "dx": 30 * 60_000}
        figure = self._figure("Precision [1 is perfect]", 260)
        figure.add_bar(y=scores.to_numpy(), **spacing, marker_color=GREEN, hovertemplate="%{y:.2f}<extra></extra>")
        # The score has no lower bound, and one bad half hour would flatten all the others.
        return figure.update_yaxes(range=[max(-1.0, min(0.0, float(scores.fillna(0).min()))), 1.02], zeroline=True)

    def _heat_map(self, group: GroupDistributions, values: FloatArray, edges: FloatArray, **style: Any) -> go.Figure:
        scale = "Place in own band" if group.houses else "Device temperature"
        return self._figure(f"{scale} [{self._degrees.symbol}]").add_heatmap(
            z=values.T.astype("float32"),
            y=self._degrees.temperature((edges[1:] + edges[:-1]) / 2),
            **self._spacing(self._report.distributions.steps_a_column, centred=True),
            hoverongaps=False,
            zmin=0,
            **style,
        )

    def temperatures(self, group: GroupDistributions) -> go.Figure:
        shares = 100 * group.mean(group.temperature)
        figure = self._heat_map(
            group,
            shares,
            group.slot_edges,
            zmax=float(np.quantile(shares[shares > 0], 0.995)),
            colorscale="Blues",
            colorbar={"title": {"text": "Devices [%]", "side": "right"}, "thickness": 14},
            hovertemplate="%{x}<br>%{y:.2f} " + self._degrees.symbol + ": %{z:.2f}% of devices<extra></extra>",
        )
        for index, limit in enumerate(group.band):
            figure.add_hline(self._degrees.temperature(limit), line=_LIMIT, name="Band", showlegend=not index)
        return figure.update_layout(showlegend=True)

    def policy(self, group: GroupDistributions, mode: int) -> go.Figure:
        chances = 100 * group.mean(group.policy)[:, mode]
        powers = np.log10(np.geomspace(CHANCE_TICKS[0], CHANCE_TICKS[-1], len(CHANCE_COLOURS)))
        figure = self._heat_map(
            group,
            chances,
            np.linspace(*group.band, chances.shape[1] + 1),
            zmax=100,
            colorscale=[(0, "#ffffff"), *zip(10**powers / 100, CHANCE_COLOURS, strict=True)],
            showscale=False,
            hovertemplate="%{x}<br>%{y:.2f} " + self._degrees.symbol + ": %{z:.2f}%<extra></extra>",
        )
        # Plotly has no logarithmic colour bar, so an empty trace lends the map one.
        bar = {"title": {"text": "Chance a step [%]", "side": "right"}, "thickness": 14}
        bar |= {"tickvals": np.log10(CHANCE_TICKS), "ticktext": [f"{tick:g}" for tick in CHANCE_TICKS]}
        scale = {"color": powers[[0, -1]], "colorscale": list(CHANCE_COLOURS), "colorbar": bar}
        return figure.add_scatter(x=[None] * 2, y=[None] * 2, mode="markers", marker=scale, showlegend=False)

    def gaps(self, group: GroupDistributions) -> go.Figure:
        planned, idle = group.gaps
        figure = self._figure("Switches [count]", over_time=False)
        minutes = np.arange(len(planned))
        hover = "%{y:,.0f} switches"
        figure.add_bar(x=minutes, y=planned, offset=0, width=1, name="Under the plans", marker_color=BLUE)
        figure.add_scatter(x=minutes, y=idle, name="On thermostats", mode="lines", line={"color": BLACK, "shape": "hv"})
        figure.add_vline(group.lockout_minutes, line=_LIMIT, name="Lockout", showlegend=True)
        figure.update_traces(hovertemplate=hover).update_layout(hovermode="x unified")
        longest = longest_gap_shown(planned + idle, group.lockout_minutes)
        return figure.update_xaxes(title="Time since the last switch [min]", range=[0, longest])
