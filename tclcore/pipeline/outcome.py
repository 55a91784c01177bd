"""How a run ends: archived, and then published or else fallen back."""

import logging
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from tclcore.archive.holds import read_holds, refuse_if_held
from tclcore.archive.in_force import cut_by, in_force_between, plan_in_force
from tclcore.archive.paths import site_folder
from tclcore.archive.plan import bare_plan
from tclcore.archive.publishing import publish
from tclcore.archive.store import store_plan
from tclcore.errors import ArchiveError, TclplanError
from tclcore.planning.stages import Stopwatch
from tclcore.settings.plausibility import check_units
from tclcore.settings.root import Settings
from tclcore.window import Window

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """What a run archived."""

    plan: xr.Dataset
    path: Path

    @property
    def status(self) -> str:
        """published, rejected or fallback. A what-if that passes validation counts as published."""
        return self.plan.attrs["status"]

    @property
    def failure(self) -> str | None:
        """Why nothing was published, and what the devices follow instead."""
        if self.status == "published":
            return None
        attributes = self.plan.attrs
        verdict = "The plan was rejected. " if self.status == "rejected" else ""
        return f"{verdict}{attributes['failures']}\n{attributes['consequence']}"


class Notes:
    """What a run has learnt so far about its inputs: attributes for its plan, and warnings, each said once."""

    def __init__(self, settings: Settings, window: Window) -> None:
        self.settings = settings
        self.window = window
        self.warnings: list[str] = []
        self.facts: dict[str, Any] = dict.fromkeys(("weather_source", "request_source", "state_source"), "none")
        self.warn(check_units(settings))

    def warn(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            if warning not in self.warnings:
                logger.warning("%s", warning)
                self.warnings.append(warning)


class Ledger(Notes):
    """The notes of a run that goes into the archive, with its plan or its fallback."""

    def __init__(self, settings: Settings, window: Window, stage: Stopwatch, what_if: bool) -> None:
        super().__init__(settings, window)
        self.stage = stage
        self.what_if = what_if
        self.site = site_folder(settings)
        self.begun = pd.Timestamp.now("UTC")
        self.facts["what_if"] = int(what_if)

    def consequence(self) -> str:
        if self.what_if:
            return "This was a what-if run, so what is in force has not changed."
        entry = plan_in_force(self.site, self.window.start)
        if entry is None:
            return f"No plan is in force at {self.window.start:%Y-%m-%d %H:%M} UTC, so devices run on thermostats."
        if cut_by(entry, read_holds(self.site)):
            return f"Plan {entry.id} was withdrawn by `tclplan release`, so devices run on thermostats."
        return f"Plan {entry.id} stays in force until {entry.end:%Y-%m-%d %H:%M} UTC, then devices run on thermostats."

    def archive(self, plan: xr.Dataset) -> Outcome:
        plan = plan.assign_attrs(self.stage.seconds | self.facts, warnings="\n".join(self.warnings))
        if plan.attrs["status"] != "published":
            plan = plan.assign_attrs(consequence=self.consequence())
        elif not self.what_if:
            refuse_if_held(self.site, self.begun)
        return Outcome(plan, store_plan(self.site, plan))

    def publish(self, outcome: Outcome) -> None:
        start, end = self.window.start, self.window.end
        try:
            publish(self.site)
        except ArchiveError:
            # No device will ever see this plan, so the next run must not start from it.
            outcome.path.unlink()
            raise
        for first, _, entry in in_force_between(self.site, start, end):
            if entry and entry.start > start:
                logger.warning(
                    "Plan %s starts later, so it replaces this one from %s UTC. To renew it too, plan its start again.",
                    entry.id,
                    f"{first:%Y-%m-%d %H:%M}",
                )
                break

    def fall_back(self, failure: Exception) -> Outcome:
        cause = str(failure) if isinstance(failure, TclplanError) else f"Unexpected {failure!r}"
        plan = bare_plan(self.settings, self.window).assign_attrs(
            status="fallback", solver="none", failures=cause, failed_stage=self.stage.current
        )
        try:
            return self.archive(plan)
        except ArchiveError as error:
            if isinstance(failure, ArchiveError):
                raise failure from None
            raise ArchiveError(f"{cause}\nThe fallback could not be archived either. {error}") from None

    def mend_policy_file(self) -> None:
        """A run killed just after archiving leaves the file behind the archive, and a failed run must mend it too."""
        if not self.what_if:
            with suppress(ArchiveError):
                publish(self.site, only_if_behind=True)
