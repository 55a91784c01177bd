"""The stages that read a run's inputs, and put them together as its problem."""

from dataclasses import replace
from pathlib import Path

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import group_surroundings
from tclcore.fleet.problem import Problem
from tclcore.inputs.offsets import read_offsets
from tclcore.inputs.price import Price
from tclcore.inputs.request import Request, absolute_request, no_request
from tclcore.inputs.weather import Forecast
from tclcore.openadr.request import EventRequest, with_event_prices
from tclcore.pipeline.outcome import Notes
from tclcore.pipeline.sources import Sources
from tclcore.pipeline.start_state import find_start_state


class RunInputs:
    """Each method is a stage. It adds its attributes and warnings to `notes`."""

    def __init__(self, notes: Notes, sources: Sources, unattended: bool, offsets: Path | None = None) -> None:
        self.notes = notes
        self.settings, self.window = notes.settings, notes.window
        self.sources = sources
        self.unattended = unattended
        self.offsets = offsets

    def weather(self) -> Forecast | None:
        if all(group.ambient is not None for group in self.settings.fleet):
            return None
        forecast = self.sources.weather(self.settings, self.window)
        self.notes.facts |= {"weather_source": forecast.source, "weather_attribution": forecast.attribution}
        self.notes.facts |= {"sun_source": forecast.sun_source} if forecast.sun_source else {}
        self.notes.warn(forecast.warnings)
        return forecast

    def request(self) -> Request:
        if self.offsets and not self.settings.request.given:
            return no_request(self.window)
        request = self.sources.request(self.settings, self.window)
        self.notes.facts["request_source"] = request.source
        if isinstance(request, EventRequest):
            self.notes.facts["events_revision"] = request.revision
        self.notes.warn(request.warnings)
        return request

    def price(self, request: Request) -> Price | None:
        own = self.sources.price(self.settings, self.window) if self.settings.price.given else None
        if price := with_event_prices(own, request, self.window):
            self.notes.facts |= {"price_source": price.source, "currency": price.currency}
            self.notes.warn(price.warnings)
        return price

    def _prescribed(self, steps: int) -> tuple[FloatArray, ...]:
        if self.offsets is None:
            return ()
        offsets, warnings = read_offsets(self.offsets, self.settings, self.window)
        self.notes.facts["offsets_source"] = str(self.offsets)
        self.notes.warn(warnings)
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
        unasked = find_start_state(self.notes, window, surroundings, self.sources, self.unattended)
        power = absolute_request(settings, request, unasked.baseline)
        prices = None if prices is None else prices[:count]
        return replace(unasked, request=power, price=prices, prescribed=self._prescribed(count))
