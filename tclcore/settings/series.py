"""Where the request, the meter and the price come from."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from tclcore.settings.address import Address
from tclcore.settings.openadr import VenSettings
from tclcore.settings.table import TableSettings
from tclcore.settings.units import POWER_UNITS, power_unit, price_unit

_FOR_SERVERS = ("url", "timeout_seconds", "retries", "retry_wait_seconds", "scale")


def _known_power_unit(unit: str) -> str:
    if (known := power_unit(unit)) is None:
        raise ValueError(f"{unit!r} is not a unit of power or energy; use {', '.join(POWER_UNITS)}")
    return known


def _known_price_unit(unit: str) -> str:
    if price_unit(unit) is None:
        raise ValueError(f'{unit!r} is not a unit of price; use one like "$/MWh", "EUR/kWh" or "cents/kWh"')
    return unit


class SourceSettings(TableSettings):
    """A table in a file or at an address."""

    url: Address | None = Field(None, description="Where to download it, in place of a path.")
    token_header: str | None = Field(
        None,
        pattern=r"^[A-Za-z0-9_-]+$",
        description="The header that carries the token from the environment; unset, it is a bearer token.",
    )
    token_parameter: str | None = Field(
        None, min_length=1, description="The query parameter that carries the token, in place of a header."
    )
    timeout_seconds: float = Field(20, gt=0, le=600, description="Longest wait for the download [s].")
    retries: int = Field(3, ge=0, le=10, description="Further tries after a fault that may pass.")
    retry_wait_seconds: float = Field(
        2, ge=0, le=60, description="Wait before the first retry [s]; it doubles each time."
    )

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.path and self.url:
            raise ValueError("give path or url, not both")
        return self

    @property
    def given(self) -> bool:
        return bool(self.path or self.url)


class SeriesSettings(SourceSettings):
    """One quantity over time."""

    column: str | None = Field(None, description="The column or variable of values.")
    minus_column: str | None = Field(None, description="A column to subtract from it.")
    scale: float = Field(1.0, ge=-1e9, le=1e9, description="Multiplies the values.")
    offset: float = Field(0.0, ge=-1e9, le=1e9, description="Added after scaling: MW, or a price per MWh.")
    labels: Literal["start", "end", "instant"] = Field(
        "start",
        description="A time is the start or end of an interval that holds its value; `instant` interpolates.",
    )


class PowerSettings(SeriesSettings):
    """A series of power, or of the energy in each interval."""

    unit: Annotated[str, AfterValidator(_known_power_unit)] | None = Field(
        None, description='The unit, if the file states none: "kW", "MW", or energy per interval like "MWh".'
    )
    cumulative: bool | None = Field(
        None, description="Whether an energy is a running total, as on a meter's register; unset, one is only doubted."
    )


class RequestSettings(VenSettings, PowerSettings):
    """What the balancing authority wants. There is no default request."""

    kind: Literal["absolute", "deviation"] = Field(
        "absolute", description="Total power, or a deviation from the baseline; positive means consume more."
    )
    gaps: Literal["refuse", "fill", "free"] = Field(
        "refuse",
        description="`free` asks nothing where the file has no row, as between events. "
        "`fill` carries a value past its row's stated end, up to max_gap_minutes.",
    )
    elapsed_unit: Literal["seconds", "minutes", "hours"] | None = Field(
        None, description="Times count from the plan's start, in this unit."
    )
    max_gap_minutes: float = Field(
        60, ge=0, le=10**6, description="Longest run of missing data that is interpolated [min]."
    )

    @model_validator(mode="after")
    def _keys_suit_the_source(self) -> Self:
        if self.source != "openadr":
            if self.ven_name and not self.path:
                raise ValueError('ven_name is for an OpenADR server; add source = "openadr"')
            return self
        if not (self.url and self.ven_name):
            raise ValueError('source = "openadr" needs url and ven_name')
        usual = {key: field.default for key, field in PowerSettings.model_fields.items() if key not in _FOR_SERVERS}
        for key, value in (usual | {"kind": "deviation", "gaps": "free"}).items():
            if getattr(self, key) != value:
                raise ValueError(f"{key} is for a file, and OpenADR's events say what they mean; take it out")
        return self


class MeterSettings(PowerSettings):
    """The fleet's metered power."""

    covers: Literal["devices", "homes"] = Field(
        "devices", description="What is metered. The load of whole `homes` serves only to settle events."
    )

    @property
    def of_devices(self) -> bool:
        """Whether there is a meter, and its power is the devices' own."""
        return self.given and self.covers == "devices"


class PriceSettings(SeriesSettings):
    """The price of energy."""

    unit: Annotated[str, AfterValidator(_known_price_unit)] | None = Field(
        None, description='The unit, if the file states none: "$/MWh", "EUR/kWh", "cents/kWh" and the like.'
    )
    max_gap_minutes: float = Field(
        60, ge=0, le=10**6, description="Longest run of missing prices that is filled [min]."
    )
    comfort_cost: float | None = Field(
        None,
        ge=0,
        description="What one home being 1 °C from its setpoint for an hour is worth, in the price's currency; "
        "unset, it follows from the usual price.",
    )
    min_saving: float = Field(
        0.1,
        ge=0,
        description="A price moves no setpoint unless that saves this much a home within one plan, in its currency.",
    )
