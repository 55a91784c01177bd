"""Where the telemetry comes from."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from tclcore.settings.table import TableSettings, TemperatureUnitName

Role = Literal[
    "temperature", "mode", "setpoint", "cool_setpoint", "heat_setpoint", "minutes_since_switch", "group", "device"
]


def _on_or_off(meaning: Any) -> Any:
    return ("on" if meaning else "off") if isinstance(meaning, bool) else meaning


ModeWords = Annotated[
    dict[str, Annotated[Literal["on", "off"], BeforeValidator(_on_or_off)]] | None,
    Field(description='What the mode column\'s own words mean, as in { "Stage 1" = "on", rest = "off" }.'),
]


class StateSettings(TableSettings):
    """Device telemetry."""

    unit: TemperatureUnitName | None = Field(None, description="The unit, if the header states none; unset, °C.")
    columns: dict[Role, str] | None = Field(
        None, description='The table\'s own names for columns, as in { mode = "relay" }.'
    )
    modes: ModeWords = None
    max_age_minutes: float = Field(30, gt=0, le=10**6, description="Older telemetry is set aside with a warning.")
    max_unusable_percent: float = Field(10, ge=0, le=100, description="More unusable rows than this is an error [%].")
