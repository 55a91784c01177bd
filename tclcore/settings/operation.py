"""When scheduled runs begin, and where plans are kept."""

from pathlib import Path

from pydantic import Field

from tclcore.settings.section import Section


class ScheduleSettings(Section):
    """Scheduled runs, which come every plan.period_minutes."""

    lead_minutes: float = Field(
        5, gt=0, le=1440, description="How long before its period a run begins; at most half the period [min]."
    )


class ArchiveSettings(Section):
    """The archive of plans."""

    path: Path = Field(Path("archive"), description="The folder that holds the plans.")
    keep_days: float | None = Field(
        None,
        ge=2,
        le=36_500,
        description="Of older plans, only what reports and settlement need is kept; unset, every plan stays whole.",
    )
