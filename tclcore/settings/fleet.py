"""One group of like devices."""

from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, field_validator, model_validator

from tclcore.settings.presets import PRESETS, PresetName
from tclcore.settings.section import Section
from tclcore.settings.temperatures import Temperature, TemperatureDifference, stated_unit

# A group that sets any of these has more to it than the paper's device of one node.
_HOUSE_KEYS = (
    *("mass_capacitance", "solar_aperture", "output_slope", "power_slope", "lag_minutes"),
    *("setpoint_spread", "setpoint_schedule", "max_offset", "second_stage_power", "backup_power"),
)
# A one-node device's state and policy are temperatures, which say nothing of a device that differs in any of these.
_DEVICE_KEYS = (
    *("resistance", "capacitance", "rated_power", "cop"),
    *("min_temperature", "max_temperature", "lockout_minutes", "ambient"),
)
# The heat capacity of water [kWh/°C a litre], and the heat that a tank lacks when its element starts [kWh].
_WATER_CAPACITANCE, _LACK_AT_START = 4.186 / 3600, 0.7

Control = Literal["policy", "setpoint", "switch"]
LocalHour = Annotated[float, Field(ge=0, le=24)]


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
    min_temperature: Temperature = Field(20.0, ge=-100, le=200, description="Lower limit of the band [°C].")
    max_temperature: Temperature = Field(22.0, ge=-100, le=200, description="Upper limit of the band [°C].")
    lockout_minutes: float = Field(5, ge=0, le=240, description="Least time between two switches [min].")
    spread: float = Field(
        0.0,
        ge=0,
        le=0.5,
        description="Log-normal spread of each conductance, capacitance, gain, window and rated power about its mean.",
    )
    noise: float = Field(0.0, ge=0, le=10, description="Random drift of temperature [°C/√h].")
    ambient: Temperature | None = Field(
        None, ge=-100, le=200, description="A fixed surrounding temperature [°C], for indoor devices."
    )
    heat_gain: float | tuple[float, ...] = Field(
        0.0,
        description="Heat added to each device [kW], negative for hot-water draws: one number, "
        "or a list that divides the local day evenly from midnight.",
    )
    mass_capacitance: float = Field(
        0.0, ge=0, le=1e5, description="Capacitance of the building's mass [kWh/°C]; 0 means that there is none."
    )
    mass_resistance: float = Field(0.5, ge=1e-3, le=1e5, description="Resistance between air and mass [°C/kW].")
    mass_gain_share: float = Field(
        0.5, ge=0, le=1, description="Share of the sun and of heat_gain that goes to the mass, if there is one."
    )
    solar_aperture: float = Field(
        0.0, ge=0, le=1e4, description="Heat gained from the sun, as an area of ground that catches as much [m²]."
    )
    rating_temperature: Temperature | None = Field(
        None,
        ge=-60,
        le=60,
        description="Outdoor temperature of rated_power and cop [°C]; unset, 35 for cooling and 8.3 for heating.",
    )
    output_slope: float = Field(
        0.0, ge=-0.1, le=0.1, description="Change of the heat moved, as a share of rated, per °C warmer outdoors."
    )
    power_slope: float = Field(
        0.0, ge=-0.1, le=0.1, description="Change of the electrical power, as a share of rated, per °C warmer outdoors."
    )
    second_stage_power: float = Field(
        0.0, ge=0, le=1e5, description="Power that a second stage adds to rated_power, at the same cop [kW]."
    )
    second_stage_droop: TemperatureDifference = Field(
        0.3, ge=0, le=20, description="How far the room falls short of its band before the second stage starts [°C]."
    )
    backup_power: float = Field(0.0, ge=0, le=1e5, description="Power of a heat pump's resistance heaters [kW].")
    backup_droop: TemperatureDifference = Field(
        1.0, ge=0, le=20, description="How far the room falls below its band before backup heat starts [°C]."
    )
    backup_differential: TemperatureDifference = Field(
        1.0, ge=0, le=40, description="By how much the room then warms before backup heat stops [°C]."
    )
    backup_lockout_temperature: Temperature | None = Field(
        None, ge=-60, le=60, description="Outdoor temperature above which backup heat is locked out [°C]."
    )
    lag_minutes: float = Field(
        0.0, ge=0, le=60, description="Time constant with which the thermostat's reading feels a switch [min]."
    )
    setpoint_spread: TemperatureDifference = Field(
        0.0, ge=0, le=10, description="Standard deviation of customers' setpoints about the band's middle [°C]."
    )
    setpoint_schedule: TemperatureDifference | tuple[TemperatureDifference, ...] = Field(
        0.0,
        description="How far customers move their setpoints, on average [°C]: a list that divides the local day "
        "evenly from midnight.",
    )
    setpoint_step: TemperatureDifference = Field(
        1.5, ge=0.05, le=20, description="By how much one customer changes the setpoint at a time [°C]."
    )
    max_offset: TemperatureDifference = Field(
        0.0, ge=0, le=20, description="How far a plan may move each device's band, either way [°C]."
    )
    volume: float | None = Field(
        None,
        ge=10,
        le=10_000,
        description="Of a hot-water tank [litres]. It makes the devices tanks, and gives the defaults of capacitance "
        "and min_temperature.",
    )
    mains_temperature: Temperature = Field(12.0, ge=0, le=40, description="Of the water that refills a tank [°C].")
    control: Control = Field(
        "policy",
        description="How the devices are steered: by the randomized `policy`, by whole steps of `setpoint` for each "
        "cohort, or by a `switch` that cuts each cohort's power.",
    )
    cohorts: int = Field(20, ge=1, le=200, description="Parts of the group whose devices all get the same command.")
    held_out: int = Field(2, ge=0, description="Cohorts that are left alone each day, as the control group.")
    offset_step: TemperatureDifference = Field(
        0.5, ge=0.05, le=10, description="A cohort's offsets are whole multiples of this [°C]."
    )
    offset_unit: Literal["C", "F"] = Field(
        "C", description="The unit in which commands are written for people; by default, that of offset_step."
    )
    max_changes: int = Field(
        12, ge=2, le=288, description="Commands for one cohort in a day, the return to zero included."
    )
    max_off_minutes: float = Field(
        240, ge=0, le=1440, description="How long one cohort's switches may be open in a day [min]."
    )
    max_cold_share: float = Field(
        0.1, ge=0, le=1, description="Most homes that may run out of hot water because of an event, as a share."
    )
    max_offset_hours: float = Field(24, ge=0, le=24, description="How long one cohort may have an offset in a day [h].")
    allowed_hours: tuple[tuple[LocalHour, LocalHour], ...] = Field(
        ((0, 24),),
        description="The local hours in which cohorts may be steered, as pairs of from and until: [[12, 22]], or "
        "[[6, 9], [22, 2]].",
    )
    prepare_hours: float = Field(2, ge=0, le=24, description="How long before an event cohorts may be steered [h].")
    recovery_hours: float = Field(3, ge=0, le=24, description="How long after an event every command has ended [h].")
    latency_minutes: float = Field(
        3, ge=0, le=30, description="A command reaches each device at some time up to this much later [min]."
    )
    offline_share: float = Field(0.05, ge=0, le=0.9, description="Share of the devices that no command reaches.")
    opt_out_rate: float = Field(
        0.09,
        ge=0,
        le=10,
        description="A customer's chance of opting out in an hour, for each °C beyond 0.5 that an offset has moved "
        "the room from its setpoint.",
    )
    fit_error: float = Field(
        0.1,
        ge=0,
        le=0.5,
        description="How unsure a bid is of the mean resistance and capacitance, as a share. Other errors follow.",
    )
    fit_warning: str = Field(
        "", max_length=1000, description="Why `tclplan fit` doubts this table. Every plan repeats it as a warning."
    )

    # Validators of this mode run from the last to the first, so this one sees what the preset has filled.
    @model_validator(mode="before")
    @classmethod
    def _fill_from_volume(cls, values: Any) -> Any:
        with suppress(TypeError, ValueError, KeyError, ZeroDivisionError):
            capacitance = _WATER_CAPACITANCE * float(values["volume"])
            full = TypeAdapter(Temperature).validate_python(values["max_temperature"])
            return {"capacitance": capacitance, "min_temperature": full - _LACK_AT_START / capacitance, **values}
        return values

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, values: Any) -> Any:
        preset = values.get("preset") if isinstance(values, dict) else None
        for name, typical in PRESETS.items():
            if preset == name:
                return {"name": name, **typical, **values}
        return values

    @model_validator(mode="before")
    @classmethod
    def _keep_the_unit_of_the_step(cls, values: Any) -> Any:
        step = values.get("offset_step") if isinstance(values, dict) else None
        return {"offset_unit": "F", **values} if stated_unit(step) == "F" else values

    @field_validator("heat_gain", "setpoint_schedule")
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

    @model_validator(mode="after")
    def _backup_is_for_heating(self) -> Self:
        if self.backup_power and self.kind != "heating":
            raise ValueError('backup_power is for heat pumps; remove it, or set kind = "heating"')
        return self

    @model_validator(mode="after")
    def _tanks_are_on_switches(self) -> Self:
        if self.control == "switch" and not self.volume:
            raise ValueError('control = "switch" is for hot-water tanks; use preset = "water-tank"')
        if self.volume and (self.control, self.kind, self.ambient is None) != ("switch", "heating", False):
            raise ValueError('a tank heats, has an ambient and is steered by a switch; use preset = "water-tank"')
        if self.volume and self.min_temperature <= self.mains_temperature:
            raise ValueError(
                "a tank's band must lie above mains_temperature; check volume [litres] and max_temperature"
            )
        return self

    @field_validator("allowed_hours", mode="before")
    @classmethod
    def _one_pair_needs_no_list(cls, hours: Any) -> Any:
        return [hours] if isinstance(hours, list | tuple) and hours and isinstance(hours[0], int | float) else hours

    @model_validator(mode="after")
    def _some_cohort_is_steered(self) -> Self:
        if self.control != "policy" and self.held_out >= self.cohorts:
            raise ValueError(f"held_out ({self.held_out}) leaves none of the {self.cohorts} cohorts to steer; lower it")
        return self

    @property
    def band(self) -> float:
        """Width of the band [°C]."""
        return self.max_temperature - self.min_temperature

    @property
    def setpoint(self) -> float:
        """The middle of the band [°C]."""
        return self.min_temperature + self.band / 2

    @property
    def one_node(self) -> bool:
        """Whether the Markov chain describes the group as it is: one node, one band, a constant machine, a policy."""
        return self.control == "policy" and not any(getattr(self, key) for key in _HOUSE_KEYS)

    def same_devices(self, other: Self) -> bool:
        """Whether a state and a policy carry over from `other`. Those of houses outlast a new fit."""
        keys = ("name", "kind", "control", "cohorts", *(_DEVICE_KEYS if self.one_node else ()))
        return all(getattr(self, key) == getattr(other, key) for key in keys)

    @property
    def staged(self) -> bool:
        """Whether the machines have a second stage or backup heat."""
        return bool(self.second_stage_power or self.backup_power)

    @property
    def capacity(self) -> float:
        """Power [MW] with every device on, without second stages and backup heat."""
        return self.count * self.rated_power / 1000
