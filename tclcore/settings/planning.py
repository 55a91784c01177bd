"""How a plan is made and checked."""

from typing import Literal, Self

from pydantic import Field, model_validator

from tclcore.settings.section import Section
from tclcore.settings.temperatures import TemperatureDifference

MAX_STEPS = 12_000

SolverName = Literal["auto", "mosek", "clarabel", "sweep"]
ModelName = Literal["default", "paper"]


class PlanSettings(Section):
    """The horizon, the model and the solver."""

    horizon_minutes: int = Field(360, ge=1, le=7 * 1440, description="Length of a plan [min].")
    period_minutes: int = Field(360, ge=1, le=7 * 1440, description="Time between scheduled runs [min].")
    lookahead_minutes: int = Field(
        60,
        ge=0,
        le=1440,
        description="Optimised past the horizon as far as the inputs reach, never published [min].",
    )
    step_seconds: int = Field(60, ge=1, le=3600, description="Time between two decisions of a device [s].")
    solver: SolverName = Field("auto", description="`auto` is MOSEK if it is licensed, else Clarabel.")
    model: ModelName = Field("default", description="`paper` is the published method, for comparison.")
    switching_cost: float = Field(
        1.0,
        ge=0,
        le=1000,
        description="Weight of a switch. Raise it for less wear, lower it to follow closer.",
    )
    smoothing: float = Field(
        1.0,
        ge=0.01,
        le=100,
        description="Weight on keeping the policy gentle. Lower it, with switching_cost, for sharp edges.",
    )
    max_power: float | None = Field(None, gt=0, description="Limit on the reference, unless comfort forbids [MW].")
    max_switching_ratio: float | None = Field(
        None, ge=1, description="Limit that the planner keeps on switches, as a multiple of the thermostats'."
    )
    bins: int | None = Field(
        None,
        ge=8,
        le=1000,
        description="Temperature bins of the policy within the band; unset, sized from the drift.",
    )
    monotone: bool = Field(True, description="Keep the paper's monotonicity constraints (its model only).")
    time_limit_seconds: float = Field(900, gt=0, description="Longest that one solver may take [s].")

    @model_validator(mode="after")
    def _steps_are_whole_and_bounded(self) -> Self:
        if self.horizon_minutes * 60 % self.step_seconds:
            raise ValueError(
                f"horizon_minutes ({self.horizon_minutes}) must be a whole number of steps of "
                f"step_seconds ({self.step_seconds})"
            )
        if self.steps + self.lookahead_steps > MAX_STEPS:
            raise ValueError(
                f"the horizon and look-ahead make {self.steps + self.lookahead_steps:,} steps, and the limit is "
                f"{MAX_STEPS:,}; shorten horizon_minutes or lengthen step_seconds"
            )
        if self.model == "paper" and self.solver == "sweep":
            raise ValueError('the sweep solves only the default model; use solver "auto" with model "paper"')
        return self

    @property
    def steps(self) -> int:
        return self.horizon_minutes * 60 // self.step_seconds

    @property
    def lookahead_steps(self) -> int:
        return self.lookahead_minutes * 60 // self.step_seconds


class ValidationSettings(Section):
    """The device simulation that a plan must pass, and ways to stress it."""

    max_tracking_error: float = Field(
        2.0,
        ge=0,
        description="Limit on RMS tracking error [% of rated power], beyond the fleet's coin-flip noise.",
    )
    max_extra_excursion: TemperatureDifference = Field(
        0.05, ge=0, description="Limit on going further outside the band than thermostats do [°C]."
    )
    max_switching_ratio: float | None = Field(
        None, gt=0, description="Limit on switches as a multiple of the thermostats'; unset, only reported."
    )
    max_devices: int = Field(
        100_000, ge=100, le=10**7, description="A larger fleet is simulated by a sample of this size."
    )
    forecast_error: TemperatureDifference = Field(
        0.0, ge=-20, le=20, description="Added to the simulated outdoor temperature [°C]."
    )
    sensor_resolution: TemperatureDifference = Field(
        0.0, ge=0, le=5, description="Simulated sensors round to this [°C]."
    )
    guard: bool = Field(True, description="Simulated devices refuse a switch that would take them out of the band.")
    seed: int = Field(0, ge=0, lt=2**31, description="Seed of the simulation's random draws.")
