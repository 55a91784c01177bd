"""How events are settled, and how to read the load that a settlement is given."""

from datetime import date
from typing import Any, Literal

from pydantic import Field, NonNegativeInt, field_validator

from tclcore.settings.section import Section
from tclcore.settings.series import MeterSettings


class SettleSettings(Section):
    """How `tclplan settle` and reports find what an event delivered."""

    holidays: tuple[date, ...] = Field((), description="Local dates that count as weekend days, like [2026-07-03].")
    history_days: int = Field(
        60, ge=7, le=366, description="Baselines and their errors come from this many days on each side of an event."
    )
    held_out: tuple[NonNegativeInt, ...] = Field(
        (), description="The cohorts that never get commands, in a programme that tclplan did not steer."
    )
    power_error: float = Field(
        0.03,
        ge=0,
        le=1,
        description="How far the power of a running machine may be from its group's rated_power, as a share "
        "(one standard deviation). It widens the intervals that rest on run times.",
    )

    @field_validator("holidays", "held_out", mode="before")
    @classmethod
    def _one_or_several(cls, values: Any) -> Any:
        if isinstance(values, str):
            return values.strip("[]").replace(",", " ").split()
        return values if isinstance(values, list | tuple) else (values,)


class MeteredSettings(MeterSettings):
    """The fleet's load, as one series or with a row for each meter and interval. Its keys are set as `metered.KEY`."""

    columns: dict[Literal["device"], str] | None = Field(
        None, description='The column that names each meter, as in { device = "account" }.'
    )
