"""How the world of a backtest differs from what the planner is told."""

from itertools import accumulate
from typing import Any, Self

import numpy as np
from pydantic import Field, ValidationError

from tclcore.arrays import FloatArray
from tclcore.errors import InputError, nearest
from tclcore.settings.root import Settings
from tclcore.settings.section import Section
from tclcore.settings.temperatures import TemperatureDifference

SECTION = "backtest"

# The error keeps its sign for about this long, as when a forecast misses a day's cloud.
_MEMORY_HOURS = 6
# Its variance starts at this share of its mean over the first six hours, and grows evenly with the lead time.
_FIRST_VARIANCE = 0.25
_REFERENCE_HOURS = 6
_HOUSES_REPORTING = 2000


class Conditions(Section):
    """Set like any setting, as `backtest.KEY`. The keys under `backtest.fleet` are for `true_fleet`."""

    spread: float | None = Field(None, ge=0, le=0.5, description="The fleet's true spread; unset, the settings' own.")
    forecast_error: TemperatureDifference = Field(
        0.0, ge=0, le=10, description="RMS error of a forecast's first six hours [°C]."
    )
    sun_error: float = Field(0.0, ge=0, le=1, description="The same for the sun, as a share of it.")
    missed_share: float = Field(0.0, ge=0, le=1, description="Share of the devices that miss each period's broadcast.")
    deaf_share: float = Field(0.0, ge=0, le=1, description="Share of the devices that never hear anything.")
    regulator: bool | None = Field(None, description="The regulator runs; unset, if the site has a [broker].")
    telemetry: bool = Field(True, description="Each run is told the fleet's state; if not, it predicts it.")
    telemetry_devices: int | None = Field(
        None, ge=1, description=f"How many of each group report; unset, all, or {_HOUSES_REPORTING:,} houses."
    )
    meter: bool | None = Field(
        None, description="There is a meter; unset, for houses under a policy and for the regulator."
    )
    meter_delay_minutes: float = Field(0.0, ge=0, le=10**6, description="How late each reading comes [min].")
    meter_noise: float = Field(0.0, ge=0, le=100, description="RMS error of a reading [% of rated power].")
    meter_stuck_minutes: float | None = Field(
        None, ge=0, le=10**7, description="The meter repeats one value from this long after the start [min]."
    )
    seed: int = Field(0, ge=0, lt=2**31, description="Seed of the fleet, its coin flips and the forecast errors.")

    @classmethod
    def checked(cls, values: dict[str, Any]) -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            first, keys = error.errors()[0], [*cls.model_fields, "fleet"]
            key = str(first["loc"][0])
            if key not in keys:
                known = ", ".join(keys)
                raise InputError(f"{SECTION}.{key} is unknown.{nearest(key, keys)} There are: {known}.") from None
            description = cls.model_fields[key].description
            raise InputError(f"{SECTION}.{key} = {values[key]}: {first['msg']}. {description}") from None

    def for_site(self, settings: Settings) -> Self:
        """With what was left unset decided by the site."""
        regulator = settings.broker.host is not None if self.regulator is None else self.regulator
        # Cohorts get only the measurements that their site has, since few programmes have a meter or telemetry.
        houses = any(group.control == "policy" and not group.one_node for group in settings.fleet)
        assumed = "telemetry" in self.model_fields_set or settings.state.path or not settings.only_cohorts
        regulator &= not settings.only_cohorts
        meter = (settings.meter.of_devices or houses or regulator) if self.meter is None else self.meter
        faulty = self.meter_delay_minutes or self.meter_noise or self.meter_stuck_minutes is not None
        if faulty and self.meter is None and not meter:
            raise InputError(
                f"Nothing reads the meter here, so its faults would change nothing. Add {SECTION}.meter=true, "
                f"or {SECTION}.regulator=true."
            )
        if regulator and settings.plan.model == "paper":
            raise InputError(f"The regulator cannot steer the paper's model. Set {SECTION}.regulator=false.")
        reporting = self.telemetry_devices or (None if settings.one_node else _HOUSES_REPORTING)
        decided = {"regulator": regulator, "meter": meter, "telemetry_devices": reporting}
        return self.model_copy(update=decided | {"telemetry": self.telemetry and bool(assumed)})

    def generator(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *stream])


def _misses(generator: np.random.Generator, size: float, times: FloatArray) -> FloatArray:
    """The course of the error belongs to the time forecast and only its size to the lead time, so a later forecast is
    better but errs the same way, and backtests that replan at different periods meet the same luck.
    """
    hours = int(times[-1]) + 2
    draws = generator.standard_normal(hours)
    kept = np.exp(-1 / _MEMORY_HOURS)
    draws[1:] *= np.sqrt(1 - kept**2)
    course = np.interp(times, np.arange(hours), list(accumulate(draws, lambda last, draw: kept * last + draw)))
    variance = _FIRST_VARIANCE + 2 * (1 - _FIRST_VARIANCE) * (times - times[0]) / _REFERENCE_HOURS
    return size * np.sqrt(variance) * course


def forecast_misses(conditions: Conditions, times: FloatArray) -> FloatArray:
    """Errors [°C] of one forecast, for `times` in hours since the backtest began. It is issued at the first."""
    return _misses(conditions.generator(2), conditions.forecast_error, times)


def sun_factors(conditions: Conditions, times: FloatArray) -> FloatArray:
    """The same forecast's sun over the real one."""
    return np.maximum(1 + _misses(conditions.generator(3), conditions.sun_error, times), 0)
