"""tclplan inputs"""

from collections.abc import Callable
from datetime import timedelta
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli import options
from flows.cli.console import print_json, say
from tclcore.errors import InputError

if TYPE_CHECKING:
    from tclcore.inputs.request import Request
    from tclcore.settings.root import Settings
    from tclcore.window import Window


class Only(StrEnum):
    WEATHER = "weather"
    REQUEST = "request"
    PRICE = "price"
    METER = "meter"
    RUNTIME = "runtime"


def command(
    file: options.SettingsFile = None,
    start: options.Start = None,
    only: Annotated[Only | None, typer.Option("--only", help="Show just this input.")] = None,
    weather: options.Weather = None,
    request: options.Request = None,
    state: options.State = None,
    archive: options.Archive = None,
    changes: options.Set = None,
    direct: options.Direct = False,
    as_json: options.Json = False,
) -> None:
    """Print the weather, request and price that a run would use, as CSV, and how each source was read.

    Example: tclplan inputs tclplan.toml --start 2026-07-15T16:00Z
    """
    import pandas as pd

    from tclcore.pipeline.clock import run_window

    settings = options.settings_from(file, changes, weather=weather, request=request, state=state, archive=archive)
    window = run_window(settings, start)
    sources = _Sources()
    if only in (Only.METER, Only.RUNTIME):
        window = _day_before(window)
    columns = _columns(settings, window, only, sources)
    table = pd.DataFrame({"time": window.times()} | columns)
    for name in table.columns.intersection(["time", "end"]):
        table[name] = table[name].dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    if sources.refusals:
        table = table.dropna(subset=list(columns), how="all")
    if as_json and not sources.refusals:
        print_json({**table.to_dict("list"), "sources": sources.described})
    elif len(table) and not as_json:
        typer.echo(table.to_csv(index=False, float_format="%.10g", lineterminator="\n"), nl=False)
    if sources.refusals:
        raise InputError("\n".join(sources.refusals))


class _Sources:
    """Reads each source and says how. What covers only part of the plan is shown as far as it goes, then refused."""

    def __init__(self) -> None:
        self.refusals: list[str] = []
        self.described: dict[str, dict[str, Any]] = {}

    def read(self, reader: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        from tclcore.inputs.series.steps import CoverageError

        try:
            return self.show(reader(*arguments, **named))
        except CoverageError as error:
            self.refusals.append(str(error))
            return self.show(reader(*arguments, **named, allow_gaps=True))

    def show(self, result: Any) -> Any:
        reading = result.reading
        self.described[reading.section] = {"origin": reading.origin, **reading.facts, "warnings": result.warnings}
        say(reading)
        for warning in result.warnings:
            say(f"Warning: {warning}")
        return result


def _day_before(window: "Window") -> "Window":
    """The minutes in which a run looks at the meter."""
    from tclcore.window import Window

    return Window(window.start - timedelta(days=1), 60, 1440)


def _columns(settings: "Settings", window: "Window", only: Only | None, sources: _Sources) -> dict[str, Any]:
    from tclcore.inputs.meter import read_meter
    from tclcore.inputs.price import read_price
    from tclcore.inputs.runtime import read_runtime
    from tclcore.inputs.telemetry import read_telemetry
    from tclcore.openadr.request import with_event_prices
    from tclcore.pipeline.operator_events import read_site_request

    if only == Only.METER:
        return {"metered_power": sources.show(read_meter(settings, window)).power}
    events = settings.request.source == "openadr"
    needed = only in (None, Only.REQUEST) or (only == Only.PRICE and events)
    request = sources.read(read_site_request, settings, window) if needed else None
    if only == Only.RUNTIME:
        rows = sources.show(read_runtime(settings, window.start, window.end)).rows
        return dict(rows.rename(columns={"start": "time"}).items())
    columns = {} if only == Only.PRICE else _weather_and_request(settings, window, only, request, sources)
    if only in (None, Only.PRICE):
        wanted = settings.price.given or (only == Only.PRICE and not events)
        own = sources.read(read_price, settings, window) if wanted else None
        if price := with_event_prices(own, request, window):
            columns["price"] = price.price[: window.steps]
            if price is not own:
                sources.show(price)
    if only is None and (telemetry := read_telemetry(settings)) is not None:
        sources.show(telemetry)
    if only is None and settings.meter.given:
        sources.show(read_meter(settings, _day_before(window)))
    if only is None and settings.runtime.given:
        sources.show(read_runtime(settings, _day_before(window).start, window.start))
    return columns


def _weather_and_request(
    settings: "Settings", window: "Window", only: Only | None, request: "Request | None", sources: _Sources
) -> dict[str, Any]:
    import numpy as np

    from tclcore.archive.paths import WEATHER_CACHE, site_folder
    from tclcore.fleet.physics import baseline_power, group_surroundings
    from tclcore.inputs.request import absolute_request
    from tclcore.inputs.weather import read_weather

    outdoor, sun = np.full(window.steps, np.nan), None
    outdoors = any(group.ambient is None for group in settings.fleet)
    if only == Only.WEATHER or (outdoors and (only is None or settings.request.kind == "deviation")):
        # A run would fall back on the kept forecast, but looking at the inputs should not begin an archive.
        cache = site_folder(settings) / WEATHER_CACHE
        forecast = sources.read(read_weather, settings, window, cache_dir=cache if cache.is_dir() else None)
        outdoor, sun = forecast.temperature[: window.steps], forecast.sun
    columns = {} if only == Only.REQUEST else {"ambient_temperature": outdoor}
    if sun is not None and only != Only.REQUEST:
        columns["shortwave_radiation"] = sun[: window.steps]
    if request is not None:
        conditions = (outdoor, window.times(), window.step_seconds, settings.site.timezone)
        baseline = np.sum(
            [baseline_power(group, group_surroundings(group, *conditions)) for group in settings.fleet], 0
        )
        columns["request_power"] = absolute_request(settings, request, baseline)
    return columns
