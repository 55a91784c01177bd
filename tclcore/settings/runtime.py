"""Where the run times come from, and which cohort each device is in."""

from typing import Literal

from pydantic import Field

from tclcore.settings.series import SourceSettings
from tclcore.settings.table import TableSettings


class RuntimeSettings(SourceSettings):
    """How long the machines ran, by cohort or by device, as a vendor reports it. The path may be a folder."""

    columns: dict[Literal["runtime", "device", "cohort", "devices", "group"], str] | None = Field(
        None, description='The table\'s own names for columns, as in { runtime = "compressor" }.'
    )
    unit: Literal["seconds", "minutes", "hours", "percent", "share"] | None = Field(
        None, description="The unit of the run times; unset, that of the heading, or else seconds."
    )
    labels: Literal["start", "end"] = Field(
        "start", description="Whether a row's time is the start or the end of its interval."
    )
    interval_minutes: float | None = Field(
        None, ge=1, le=1440, description="How long a row lasts [min]; unset, its stated end or the rows' spacing tells."
    )


class RosterSettings(TableSettings):
    """Each device's cohort, as `tclplan enrol` writes it."""

    columns: dict[Literal["device", "cohort", "group"], str] | None = Field(
        None, description='The table\'s own names for columns, as in { device = "serial" }.'
    )
