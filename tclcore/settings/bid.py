"""How unsure a bid is."""

from pydantic import Field

from tclcore.settings.section import Section
from tclcore.settings.temperatures import TemperatureDifference


class BidSettings(Section):
    """The ensemble behind the P50 and P90 of a bid, and of a plan's events. Each error is a standard deviation."""

    members: int = Field(32, ge=0, le=1000, description="Simulations in the ensemble; with 0, plans show no band.")
    forecast_error: TemperatureDifference = Field(
        1.8, ge=0, le=10, description="Of the forecast's temperature, over all hours of the day [°C]."
    )
    sun_error: float = Field(0.2, ge=0, le=1, description="Of its sun, as a share of it.")
    participation_error: float = Field(
        0.05, ge=0, le=0.5, description="Of the number of devices that take part, as a share of those expected to."
    )
