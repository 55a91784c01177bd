"""Where the fleet is."""

from typing import Literal

from pydantic import Field

from tclcore.settings.section import Section, ZoneName


class SiteSettings(Section):
    """Where the fleet is."""

    latitude: float = Field(29.65, ge=-90, le=90, description="Degrees north.")
    longitude: float = Field(-82.32, ge=-180, le=180, description="Degrees east.")
    timezone: ZoneName = Field("America/New_York", description="For display and daily profiles.")
    temperature_unit: Literal["C", "F"] = Field(
        "C", description="How summaries, reports and plots show temperatures. Files and JSON stay in °C."
    )
    day_starts_at: int = Field(
        4, ge=0, le=23, description="The local hour at which daily limits renew and the control group changes."
    )
