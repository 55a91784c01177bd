"""Where the weather comes from."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from tclcore.settings.address import Address
from tclcore.settings.table import TableSettings, TemperatureUnitName

#: The credit of a file that says above its header that it is synthetic, as those of the examples do.
SYNTHETIC_WEATHER = "The weather is synthetic, not a forecast. Set weather.source before real devices follow a plan."

ServiceName = Literal["open-meteo", "nws"]


class WeatherSettings(TableSettings):
    """The outdoor temperature and the sun."""

    source: Literal["open-meteo", "nws", "file"] = Field("open-meteo", description="Where it comes from.")
    url: Address | None = Field(None, description="The service's endpoint, if not the public one.")
    fallback: ServiceName | None = Field(None, description="A second service, asked when the first fails.")
    fallback_url: Address | None = Field(None, description="The second service's endpoint.")
    contact: str | None = Field(
        None, description="An e-mail or web address, sent to the National Weather Service, which asks for one."
    )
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
    sun_column: str | None = Field(None, description="The column of sun on level ground, if its name does not say so.")
    sun_labels: Literal["start", "end", "instant"] | None = Field(
        None, description="Whether a table's time marks the start or end of a mean of the sun, or an instant."
    )
    max_gap_minutes: float = Field(
        180, ge=0, le=10**6, description="Longest run of missing data that is interpolated [min]."
    )

    @field_validator("contact")
    @classmethod
    def _fits_a_header(cls, contact: str | None) -> str | None:
        if contact and not (contact.isascii() and contact.isprintable() and len(contact) <= 200):
            raise ValueError("expected an e-mail or web address: one line of at most 200 ASCII characters")
        return contact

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
