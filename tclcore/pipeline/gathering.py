"""The stages that read a run's inputs, and put them together as its problem."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from tclcore.archive.index import day_folders, list_day
from tclcore.archive.paths import site_folder
from tclcore.arrays import FloatArray
from tclcore.errors import InputError, ServiceError
from tclcore.estimation.meter import last_day
from tclcore.fleet.physics import group_surroundings
from tclcore.fleet.problem import Problem
from tclcore.inputs.meter import Metered
from tclcore.inputs.offsets import read_offsets
from tclcore.inputs.price import Price
from tclcore.inputs.request import Request, absolute_request, no_request
from tclcore.inputs.telemetry import Telemetry
from tclcore.inputs.weather import Forecast
from tclcore.openadr.request import EventRequest, with_event_prices
from tclcore.pipeline.outcome import Notes
from tclcore.pipeline.sources import Sources, doubt_about_age
from tclcore.pipeline.start_state import find_start_state
from tclcore.window import Window

# How far back run times are read: enough for late ones, and in a site's first run for each cohort's usual level.
_RUNTIME_MINUTES, _FIRST_RUNTIME_MINUTES = 240, 3 * 1440


class Gathering:
    def __init__(self, notes: Notes, sources: Sources, unattended: bool, offsets: Path | None = None) -> None:
        self.settings, self.window, self.facts, self.warn = notes.settings, notes.window, notes.facts, notes.warn
        self.sources, self.unattended = sources, unattended
        self.offsets = offsets

    def weather(self) -> Forecast | None:
        if all(group.ambient is not None for group in self.settings.fleet):
            return None
        forecast = self.sources.weather(self.settings, self.window)
        self.facts |= {"weather_source": forecast.source, "weather_attribution": forecast.attribution}
        self.facts |= {"sun_source": forecast.sun_source} if forecast.sun_source else {}
        self.warn(forecast.warnings)
        return forecast

    def request(self) -> Request:
        if self.offsets and not self.settings.request.given:
            return no_request(self.window)
        request = self.sources.request(self.settings, self.window)
        self.facts["request_source"] = request.source
        if isinstance(request, EventRequest):
            self.facts["events_revision"] = request.revision
        self.warn(request.warnings)
        return request

    def price(self, request: Request) -> Price | None:
        own = self.sources.price(self.settings, self.window) if self.settings.price.given else None
        if price := with_event_prices(own, request, self.window):
            self.facts |= {"price_source": price.source, "currency": price.currency}
            self.warn(price.warnings)
        return price

    def _telemetry(self) -> Telemetry | None:
        try:
            telemetry = self.sources.telemetry(self.settings)
            self.warn(doubt_about_age(self.settings, telemetry, self.window.start))
        except (InputError, OSError) as error:
            # A predicted state makes a far better plan than none, but a person at hand should mend the file,
            # unless it is only one of several things that correct a fleet of houses.
            if self.settings.one_node and not (self.unattended or self.settings.meter.of_devices):
                raise
            self.warn([f"The telemetry was set aside. {error}"])
            return None
        return telemetry

    def _meter(self) -> Metered | None:
        if not self.settings.meter.of_devices:
            return None
        try:
            metered = self.sources.meter(self.settings, last_day(self.window.start))
        except (InputError, ServiceError, OSError) as error:
            self.warn([f"The meter was set aside. {error}"])
            return None
        self.facts["meter_source"] = metered.source
        self.warn(metered.warnings)
        return metered

    def _run_times(self) -> pd.DataFrame | None:
        settings, start = self.settings, self.window.start
        if not settings.runtime.given or all(group.control == "policy" for group in settings.fleet):
            return None
        site = site_folder(settings)
        days = day_folders(site) if site.is_dir() else []
        # What a failed run or a what-if has learnt is not carried on.
        goes_on = any(entry.live and entry.start < start for day in reversed(days) for entry in list_day(day).entries)
        minutes = _RUNTIME_MINUTES if goes_on else _FIRST_RUNTIME_MINUTES
        minutes += settings.plan.period_minutes
        try:
            runtime = self.sources.runtime(settings, Window(start - pd.Timedelta(minutes=minutes), 60, minutes))
        except (InputError, ServiceError, OSError) as error:
            self.warn([f"The run times were set aside. {error}"])
            return None
        self.facts["runtime_source"] = runtime.reading.origin
        self.warn(runtime.warnings)
        return runtime.rows

    def _prescribed(self, steps: int) -> tuple[FloatArray, ...]:
        if self.offsets is None:
            return ()
        offsets, warnings = read_offsets(self.offsets, self.settings, self.window)
        self.facts["offsets_source"] = str(self.offsets)
        self.warn(warnings)
        return tuple(each[:steps] for each in offsets)

    def problem(self, forecast: Forecast | None, request: Request, price: Price | None) -> Problem:
        settings = self.settings
        outdoor, sun = (forecast.temperature, forecast.sun) if forecast else (None, None)
        prices = price.price if price else None
        count = min(len(series) for series in (outdoor, request.power, prices) if series is not None)
        window = replace(self.window, lookahead_steps=count - self.window.steps)
        surroundings = [
            group_surroundings(group, outdoor, window.times(count), window.step_seconds, settings.site.timezone, sun)
            for group in settings.fleet
        ]
        start = find_start_state(settings, window, surroundings, self._telemetry(), self._meter(), self._run_times())
        self.facts |= start.facts
        self.warn(start.warnings)
        unasked = start.problem
        power = absolute_request(settings, request, unasked.baseline)
        prices = None if prices is None else prices[:count]
        return replace(unasked, request=power, price=prices, prescribed=self._prescribed(count))
