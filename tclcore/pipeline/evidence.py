"""What the meter and the telemetry tell a run about its houses: from which plan on, and how far to believe them."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tclcore.archive.in_force import Record
from tclcore.archive.index import Entry
from tclcore.archive.plan import plan_settings
from tclcore.estimation.filter import LoadFilter
from tclcore.inputs.telemetry import Telemetry
from tclcore.pipeline.followed import latest_plan
from tclcore.pipeline.metering import Readings
from tclcore.pipeline.tracking import Measured, Times, Track

# With no plan to go on from, no past weather is known, so the load is estimated from only this much of the meter.
_FIRST_LOOK = pd.Timedelta(hours=1)
# Houses are not run from further back than this for the sake of a late measurement.
_LONGEST_LOOK = pd.Timedelta(hours=3)
# So many devices never report the very same twice.
_NEVER_ALIKE = 50


@dataclass
class Evidence:
    record: Record
    readings: Readings
    telemetry: Telemetry | None
    taken: pd.Timestamp
    """The time of the telemetry, or else the start."""
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    """Attributes for the plan, by which the next run knows what is news."""

    @property
    def start(self) -> pd.Timestamp:
        return self.readings.window.end

    @cached_property
    def _latest(self) -> Entry | None:
        return latest_plan(self.record, self.start, same_start=False)

    def _last_run(self, fact: str) -> Any:
        return self._latest.attributes.get(fact) if self._latest else None

    @property
    def _telemetry_is_news(self) -> bool:
        return self.telemetry is not None and self.taken.timestamp() != self._last_run("telemetry_time")

    @cached_property
    def _news_from(self) -> pd.Timestamp:
        """The houses must be run from this time or earlier, to meet the measurements that no run has had."""
        times = [self.taken if self._telemetry_is_news else None, self.readings.news(self._last_run("metered_until"))]
        return min((time for time in times if time and self.start - time <= _LONGEST_LOOK), default=self.start)

    @cached_property
    def origin(self) -> Entry | None:
        """The plan whose houses are taken on: the last, unless the news is from before it began.

        That is the rule with a meter of hourly means, since a run is made before the hour ends.
        """
        latest, record = self._latest, self.record
        if latest is None or latest.start <= self._news_from:
            return latest
        earlier = latest_plan(record, self._news_from + pd.Timedelta(microseconds=1), same_start=False)
        if earlier and plan_settings(record.plan(earlier)).fleet == plan_settings(record.plan(latest)).fleet:
            return earlier
        return latest

    @cached_property
    def times(self) -> Times:
        since = self.origin.start if self.origin else min(self.start - _FIRST_LOOK, self.taken)
        return Times(since, min(max(self.taken, since), self.start), self.start)

    def estimate(self, tracks: Sequence[Track]) -> LoadFilter:
        """Filter the tracks' minutes, and leave with each track the telemetry that was believed."""
        if self.telemetry and self._telemetry_counts(self.telemetry):
            for track in tracks:
                track.measured = self._believed(track, self.telemetry)
        edges, seconds = self.readings.edges, self.readings.window.step_seconds
        drawn = np.array([np.diff(track.energy(edges)) / seconds for track in tracks])
        covered = edges[:-1] >= self.times.since.timestamp()
        expected = self.readings.as_read(np.where(covered, drawn.sum(axis=0), np.nan))
        fleet = [track.group for track in tracks]
        believed, warnings = self.readings.checked(expected, fleet)
        self.warnings += warnings
        estimator = LoadFilter(fleet, [track.uncertainty for track in tracks])
        full, miss, repeats = np.array([track.full for track in tracks]), believed - expected, self.readings.repeats
        measured_in = max(int(np.searchsorted(edges, self.times.measured.timestamp())) - 1, int(covered.argmax()))
        for step in np.flatnonzero(covered):
            estimator.advance(seconds / 3600, drawn[:, step] / full)
            if not np.isnan(miss[step]):
                estimator.meter(miss[step], full, repeats[step])
            if step == measured_in:
                for index, track in enumerate(tracks):
                    track.measure(estimator, index)
        self.facts["metered_minutes"] = int((~np.isnan(miss)).sum())
        if self.readings.end:
            self.facts["metered_until"] = self.readings.end.timestamp()
        return estimator

    def _telemetry_counts(self, telemetry: Telemetry) -> bool:
        states = telemetry.groups.values()
        digest = f"{zlib.crc32(b''.join(state.temperature.tobytes() for state in states)):08x}"
        self.facts |= {"telemetry_digest": digest, "telemetry_time": self.taken.timestamp()}
        if not self._telemetry_is_news:
            # The last run had it, so it is needed only by houses that are taken on from before that.
            self.facts |= {"telemetry_doubted": 1} if self._last_run("telemetry_doubted") else {}
            return self.taken > self.times.since and "telemetry_doubted" not in self.facts
        if digest == self._last_run("telemetry_digest") and sum(map(len, states)) >= _NEVER_ALIKE:
            self.warnings.append("The telemetry was set aside: it is stuck, with the very readings of the last run.")
            return False
        if self.taken < self.times.since:
            self.warnings.append("The telemetry was set aside: it is older than the plan that this run goes on from.")
            return False
        return True

    def _believed(self, track: Track, telemetry: Telemetry) -> Measured | None:
        name = track.group.name
        if name not in telemetry.groups:
            self.warnings.append(f"The telemetry has no device of group {name!r}.")
            return None
        state = telemetry.groups[name]
        misfit: str | None = "has no setpoints"
        if name in telemetry.setpoints or not (track.group.setpoint_spread or np.any(track.group.setpoint_schedule)):
            snapshot = track.beside(state)
            # What disagrees a second time is believed, or a fleet that had really moved would be lost for good.
            if track.carried and not self._last_run("telemetry_doubted") and snapshot.doubt:
                self.facts["telemetry_doubted"] = 1
                self.warnings.append(f"The telemetry of group {name!r} was set aside: {snapshot.doubt}.")
                return None
            misfit = snapshot.misfit
        if misfit:
            self.warnings.append(f"The telemetry of group {name!r} {misfit}, so only its modes are used.")
        return Measured(state, placed=not misfit)
