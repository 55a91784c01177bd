"""The stages that read a run's inputs, and put them together as its problem."""

from dataclasses import replace
from typing import Any

from tclcore.errors import InputError
from tclcore.fleet.physics import baseline_power, group_surroundings
from tclcore.fleet.problem import Problem
from tclcore.inputs.request import Request, absolute_request
from tclcore.inputs.weather import Forecast
from tclcore.pipeline.outcome import Ledger
from tclcore.pipeline.sources import Sources, doubt_about_age
from tclcore.pipeline.start_state import find_start_state


class Gathering:
    def __init__(self, ledger: Ledger, sources: Sources, unattended: bool) -> None:
        self.settings, self.window, self.facts, self.warn = ledger.settings, ledger.window, ledger.facts, ledger.warn
        self.sources, self.unattended = sources, unattended

    def weather(self) -> Forecast | None:
        if all(group.ambient is not None for group in self.settings.fleet):
            return None
        forecast = self.sources.weather(self.settings, self.window)
        self.facts |= {"weather_source": forecast.source, "weather_attribution": forecast.attribution}
        self.warn(forecast.warnings)
        return forecast

    def request(self) -> Request:
        request = self.sources.request(self.settings, self.window)
        self.facts["request_source"] = request.source
        self.warn(request.warnings)
        return request

    def problem(self, forecast: Forecast | None, request: Request) -> Problem:
        settings, outdoor = self.settings, forecast.temperature if forecast else None
        count = min(len(series) for series in (outdoor, request.power) if series is not None)
        window = replace(self.window, lookahead_steps=count - self.window.steps)
        surroundings = tuple(
            group_surroundings(group, outdoor, window.times(count), window.step_seconds, settings.site.timezone)
            for group in settings.fleet
        )
        try:
            telemetry = self.sources.telemetry(settings)
            self.warn(doubt_about_age(settings, telemetry, window.start))
        except (InputError, OSError) as error:
            # A predicted state makes a far better plan than none, but a person at hand should mend the file.
            if not self.unattended:
                raise
            telemetry = None
            self.warn([f"The telemetry was set aside. {error}"])
        start = find_start_state(settings, window, surroundings, telemetry)
        self.facts |= {
            "state_source": start.source,
            "previous_plan": start.previous_plan,
            "state_notes": "\n".join(start.notes),
        }
        self.warn(start.warnings)
        baseline: Any = sum(baseline_power(*pair) for pair in zip(settings.fleet, surroundings, strict=True))
        power = absolute_request(settings, request, baseline)
        return Problem(window, settings.fleet, surroundings, start.states, power)
