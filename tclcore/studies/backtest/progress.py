"""How far the backtests have come, in a few lines of the log."""

import logging
from pathlib import Path

from tclcore.studies.backtest.cases import Case
from tclcore.studies.backtest.checkpoint import Checkpoint

logger = logging.getLogger(__name__)

_LINES_A_CASE = 10


class ProgressLog:
    """It reads the checkpoints, so it serves as well for cases that run in other processes."""

    def __init__(self) -> None:
        self._told: dict[Path, int] = {}

    def look_at(self, case: Case) -> None:
        done = Checkpoint.runs_done(case.folder)
        reached = done * _LINES_A_CASE // case.runs
        if case.folder not in self._told:
            state = "is finished already" if done == case.runs else "resumes" if done else "begins"
            logger.info("%s: %s, with %s of %s runs done", case.label, state, f"{done:,}", f"{case.runs:,}")
        elif reached > self._told[case.folder]:
            logger.info("%s: %s of %s runs done", case.label, f"{done:,}", f"{case.runs:,}")
        self._told[case.folder] = reached
