"""One group of like devices."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from tclcore.settings.presets import PRESETS, PresetName
from tclcore.settings.section import Section


class DeviceGroup(Section):
    """Devices that share their parameters and one policy. The defaults are the paper's air conditioner."""

    name: str = Field("ac", min_length=1, max_length=100, description="The group's label in telemetry and plans.")
    preset: PresetName | None = Field(None, description="A typical device that fills the keys left out.")
    kind: Literal["cooling", "heating"] = Field("cooling", description="What the device does when on.")
    count: int = Field(20_000, ge=1, le=10**9, description="Number of devices.")
    resistance: float = Field(2.0, ge=1e-3, le=1e5, description="Thermal resistance [°C/kW].")
    capacitance: float = Field(1.0, ge=1e-4, le=1e5, description="Thermal capacitance [kWh/°C].")
    rated_power: float = Field(5.5, ge=1e-3, le=1e5, description="Electrical power when on [kW].")
    cop: float = Field(2.5, gt=0, le=20, description="Heat moved per unit of electricity.")
    min_temperature: float = Field(20.0, ge=-100, le=200, description="Lower limit of the band [°C].")
    max_temperature: float = Field(22.0, ge=-100, le=200, description="Upper limit of the band [°C].")
    lockout_minutes: float = Field(5, ge=0, le=240, description="Least time between two switches [min].")
    spread: float = Field(
        0.0, ge=0, le=0.5, description="Log-normal spread of resistance, capacitance and rated power."
    )
    noise: float = Field(0.0, ge=0, le=10, description="Random drift of temperature [°C/√h].")
    ambient: float | None = Field(
        None, ge=-100, le=200, description="A fixed surrounding temperature [°C], for indoor devices."
    )
    heat_gain: float | tuple[float, ...] = Field(
        0.0,
        description="Heat added to each device [kW], negative for hot-water draws: one number, "
        "or a list that divides the local day evenly from midnight.",
    )

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, values: Any) -> Any:
        preset = values.get("preset") if isinstance(values, dict) else None
        for name, typical in PRESETS.items():
            if preset == name:
                return {"name": name, **typical, **values}
        return values

    @field_validator("heat_gain")
    @classmethod
    def _profile_fits_a_day(cls, gain: float | tuple[float, ...]) -> float | tuple[float, ...]:
        if isinstance(gain, tuple) and not 1 <= len(gain) <= 1440:
            raise ValueError("a daily profile needs 1 to 1440 values; give 24 for one an hour")
        return gain

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.band < 0.01:
            raise ValueError(
                f"max_temperature ({self.max_temperature:g}) must be at least 0.01 °C above "
                f"min_temperature ({self.min_temperature:g})"
            )
        return self

    @property
    def band(self) -> float:
        """Width of the band [°C]."""
        return self.max_temperature - self.min_temperature

    @property
    def capacity(self) -> float:
        """Power [MW] with every device on."""
        return self.count * self.rated_power / 1000
