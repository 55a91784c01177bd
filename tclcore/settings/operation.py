"""Where plans are kept."""

from pathlib import Path

from pydantic import Field

from tclcore.settings.section import Section


class ArchiveSettings(Section):
    """The archive of plans."""

    path: Path = Field(Path("archive"), description="The folder that holds the plans.")
