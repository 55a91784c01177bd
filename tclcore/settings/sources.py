"""Where the weather, the request and the telemetry come from."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import parse_qsl, urlsplit

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from tclcore.settings.section import Section, ZoneName
from tclcore.settings.units import POWER_UNITS, TemperatureUnit, power_unit, temperature_unit

ServiceName = Literal["open-meteo", "nws"]

_SECRET_PARAMETER = re.compile(
    r"key$|token|secret|passw|credential|signature|^(sig|auth|authorization|pwd|pass|jwt)$", re.IGNORECASE
)


def _public_address(url: str) -> str:
    """Settings are archived in every plan, so no message here repeats the address either."""
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        usable = False
    if not usable:
        raise ValueError("expected an address that starts with http:// or https://")
    if "@" in parts.netloc or any(_SECRET_PARAMETER.search(name) for name, _ in parse_qsl(parts.query)):
        raise ValueError(
            "the address holds a password or key, which would be archived in every plan; take it out and set "
            "the environment variable OPEN_METEO_API_KEY (weather) or TCLPLAN_REQUEST_TOKEN (request)"
        )
    return url


def _spelled_temperature_unit(unit: Any) -> Any:
    return (temperature_unit(unit) or unit) if isinstance(unit, str) else unit


Address = Annotated[str, AfterValidator(_public_address)]
TemperatureUnitName = Annotated[TemperatureUnit, BeforeValidator(_spelled_temperature_unit)]


class SiteSettings(Section):
    """Where the fleet is."""

    latitude: float = Field(29.65, ge=-90, le=90, description="Degrees north.")
    longitude: float = Field(-82.32, ge=-180, le=180, description="Degrees east.")
    timezone: ZoneName = Field("America/New_York", description="For display and daily profiles.")


class TableSettings(Section):
    """A file, and what settles its meaning where the file itself cannot."""

    model_config = ConfigDict(coerce_numbers_to_str=True, hide_input_in_errors=True)

    path: Path | None = Field(None, description="The file.")
    timezone: ZoneName | None = Field(None, description="The zone of times that carry none.")
    time_column: str | None = Field(None, description="The column of times, if several could be.")
    date_order: Literal["day-first", "month-first", "year-first"] | None = Field(
        None, description="How to read a date like 01/02/2026, if the data cannot tell."
    )
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark, if the data cannot tell.")
    encoding: str | None = Field(None, description="The code page of a text file that is not Unicode.")
    sheet: str | None = Field(None, description="The workbook's sheet, if several hold data.")
    where: dict[str, str] | None = Field(
        None, description='Keeps only the rows with these values, as in { region = "FL" }.'
    )
    missing: tuple[str, ...] = Field((), description="More words or numbers that stand for a missing value.")

    @field_validator("missing", mode="before")
    @classmethod
    def _one_or_several(cls, missing: Any) -> Any:
        return (missing,) if isinstance(missing, str | int | float) else missing

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f'{name!r} is not an encoding; use a name like "cp1252"') from None
        return name


class WeatherSettings(TableSettings):
    """The outdoor temperature."""

    source: Literal["open-meteo", "nws", "file"] = Field("open-meteo", description="Where it comes from.")
    url: Address | None = Field(None, description="The service's endpoint, if not the public one.")
    fallback: ServiceName | None = Field(None, description="A second service, asked when the first fails.")
    fallback_url: Address | None = Field(None, description="The second service's endpoint.")
    timeout_seconds: float = Field(20, gt=0, le=600, description="Longest wait for one reply [s].")
    retries: int = Field(3, ge=0, le=10, description="Further tries after a fault that may pass.")
    retry_wait_seconds: float = Field(
        2, ge=0, le=60, description="Wait before the first retry [s]; it doubles each time."
    )
    max_age_minutes: float = Field(
        1440, gt=0, le=10**6, description="An older forecast, kept or served, is not used [min]."
    )
    column: str | None = Field(None, description="The column or variable of temperatures.")
    unit: TemperatureUnitName | None = Field(None, description="The unit, if the file states none.")
    max_gap_minutes: float = Field(
        180, ge=0, le=10**6, description="Longest run of missing data that is interpolated [min]."
    )

    @model_validator(mode="before")
    @classmethod
    def _a_path_means_a_file(cls, values: Any) -> Any:
        if isinstance(values, dict) and values.get("path") is not None:
            return {"source": "file", **values}
        return values

    @model_validator(mode="after")
    def _source_can_be_reached(self) -> Self:
        if self.source == "file" and self.path is None:
            raise ValueError('source "file" needs weather.path')
        if self.fallback_url and not self.fallback:
            raise ValueError('fallback_url needs fallback = "open-meteo" or "nws"')
        if self.url and self.fallback and not self.fallback_url:
            raise ValueError("with url set no public host is assumed, so the fallback needs weather.fallback_url too")
        return self


class RequestSettings(TableSettings):
    """What the balancing authority wants. There is no default request."""

    url: Address | None = Field(None, description="Where to download the request, in place of a path.")
    token_header: str | None = Field(
        None,
        pattern=r"^[A-Za-z0-9_-]+$",
        description="The header that carries TCLPLAN_REQUEST_TOKEN; unset, it is a bearer token.",
    )
    token_parameter: str | None = Field(
        None, min_length=1, description="The query parameter that carries the token, in place of a header."
    )
    timeout_seconds: float = Field(20, gt=0, le=600, description="Longest wait for the download [s].")
    retries: int = Field(3, ge=0, le=10, description="Further tries after a fault that may pass.")
    retry_wait_seconds: float = Field(
        2, ge=0, le=60, description="Wait before the first retry [s]; it doubles each time."
    )
    column: str | None = Field(None, description="The column or variable of power.")
    minus_column: str | None = Field(None, description="A column to subtract from it.")
    unit: str | None = Field(
        None, description='The unit, if the file states none: "kW", "MW", or energy per interval like "MWh".'
    )
    kind: Literal["absolute", "deviation"] = Field(
        "absolute", description="Total power, or a deviation from the baseline; positive means consume more."
    )
    scale: float = Field(1.0, ge=-1e9, le=1e9, description="Multiplies the power.")
    offset: float = Field(0.0, ge=-1e9, le=1e9, description="Added after scaling [MW].")
    labels: Literal["start", "end", "instant"] = Field(
        "start",
        description="A time is the start or end of an interval that holds its value; `instant` interpolates.",
    )
    elapsed_unit: Literal["seconds", "minutes", "hours"] | None = Field(
        None, description="Times count from the plan's start, in this unit."
    )
    max_gap_minutes: float = Field(
        60, ge=0, le=10**6, description="Longest run of missing data that is interpolated [min]."
    )

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str | None) -> str | None:
        if unit is not None and power_unit(unit) is None:
            raise ValueError(f"{unit!r} is not a unit of power or energy; use {', '.join(POWER_UNITS)}")
        return unit and power_unit(unit)

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.path and self.url:
            raise ValueError("give path or url, not both")
        return self


class StateSettings(TableSettings):
    """Device telemetry."""

    unit: TemperatureUnitName | None = Field(None, description="The unit, if the header states none; unset, °C.")
    columns: dict[Literal["temperature", "mode", "minutes_since_switch", "group", "device"], str] | None = Field(
        None, description='The table\'s own names for columns, as in { mode = "relay" }.'
    )
    max_age_minutes: float = Field(30, gt=0, le=10**6, description="Older telemetry is set aside with a warning.")
    max_unusable_percent: float = Field(10, ge=0, le=100, description="More unusable rows than this is an error [%].")
