"""Where the weather, the request and the telemetry come from."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from tclcore.settings.section import Section, ZoneName


class SiteSettings(Section):
    """Where the fleet is."""

    latitude: float = Field(29.65, ge=-90, le=90, description="Degrees north.")
    longitude: float = Field(-82.32, ge=-180, le=180, description="Degrees east.")
    timezone: ZoneName = Field("America/New_York", description="For display and daily profiles.")


class WeatherSettings(Section):
    """The outdoor temperature."""

    source: Literal["open-meteo", "nws", "file"] = Field("open-meteo", description="Where it comes from.")
    url: str | None = Field(None, description="The service's endpoint, if not the public one.")
    path: Path | None = Field(None, description="The weather file.")


class RequestSettings(Section):
    """What the balancing authority wants. There is no default request."""

    path: Path | None = Field(None, description="The request file.")
    kind: Literal["absolute", "deviation"] = Field(
        "absolute", description="Total power, or a deviation from the baseline; positive means consume more."
    )


class StateSettings(Section):
    """Device telemetry."""

    path: Path | None = Field(None, description="The telemetry table.")
    max_age_minutes: float = Field(30, gt=0, description="Older telemetry is set aside with a warning.")
