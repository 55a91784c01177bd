"""What the archive tells a regulator: the plan in force."""

import logging
from pathlib import Path

import pandas as pd

from tclcore.archive.in_force import Record
from tclcore.control.orders import files_version
from tclcore.control.regulation.actuation import Actuation

logger = logging.getLogger(__name__)

# How far ahead the archive is asked what is in force, unless the policy file changes first.
_LOOK_AHEAD = pd.Timedelta(hours=1)


class PlanInForce:
    """Reads the archive only when its answer may have changed. Whatever changes it also rewrites the policy file."""

    def __init__(self, site: Path) -> None:
        self._site = site
        self._id = ""
        self._plan: Actuation | None = None
        # From when and until when the last answer holds, and for which version of the files.
        self._known: tuple[pd.Timestamp, pd.Timestamp, object] | None = None

    def at(self, time: pd.Timestamp) -> Actuation | None:
        """The very same object for as long as it is the same plan."""
        version = files_version(self._site)
        if self._known and self._known[0] <= time < self._known[1] and self._known[2] == version:
            return self._plan
        record = Record(self._site, time, time + _LOOK_AHEAD)
        _, until, entry = record.timeline(time, time + _LOOK_AHEAD)[0]
        if entry is None:
            self._plan, self._id = None, ""
        elif entry.id != self._id:
            self._plan, self._id = Actuation.of(record.plan(entry)), entry.id
            if "tilt_response" not in record.plan(entry):
                logger.warning("Plan %s gives no response to a tilt, so it runs unregulated.", entry.id)
        self._known = time, until, version
        return self._plan
