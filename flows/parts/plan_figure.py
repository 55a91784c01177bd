"""A run's figure, kept beside its plan."""

import logging
from pathlib import Path

from tclcore.analysis.figure import plan_figure
from tclcore.archive.atomic import replacing
from tclcore.archive.store import locked
from tclcore.errors import ArchiveError
from tclcore.pipeline.outcome import Outcome


def figure_path(outcome: Outcome) -> Path:
    return outcome.path.with_suffix(".png")


def draw_figure(outcome: Outcome, *, keep: bool) -> bytes | None:
    """The figure as PNG; a fallback has none. The plan is already in force, so failing to `keep` it only warns."""
    if outcome.status == "fallback":
        return None
    figure = plan_figure(outcome.plan)
    if keep:
        site = outcome.path.parent.parent
        try:
            # Another run clears away every draft that it finds while it holds this lock.
            with locked(site, "write"), replacing(figure_path(outcome), site) as draft:
                draft.write_bytes(figure)
        except ArchiveError as error:
            logging.getLogger("tclcore").warning("The figure was not saved. %s", error)
    return figure
