"""Finding the meter that a report is held against. A fault in a file that nobody named is only a remark."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pydantic import ValidationError

from tclcore.analysis.history.datasets import window_of
from tclcore.analysis.history.measurements import observed_temperature, score_measured
from tclcore.analysis.history.regulation import Regulation
from tclcore.analysis.history.scoring import score_timeline
from tclcore.archive.files import read_extract
from tclcore.archive.in_force import Span
from tclcore.arrays import FloatArray
from tclcore.errors import InputError, ServiceError
from tclcore.estimation.meter_check import doubt_about_cover, implausible, in_words
from tclcore.inputs.home_meters import is_by_home
from tclcore.inputs.meter import Metered, read_meter
from tclcore.reader.reading import Reading
from tclcore.settings.root import Settings
from tclcore.settings.series import RequestSettings
from tclcore.settings.settle import MeteredSettings
from tclcore.settlement.sources import METERED_FILE, OBSERVED_FILE, Source, Sources, file_keys, find_sources

logger = logging.getLogger(__name__)

_OF_A_SITE = ("name", "site", "fleet", "settle")
_MEASUREMENTS = ("meter", "runtime", "roster")
_WHOLE_HOMES = "The meter covers whole homes."


class Remarks(list[str]):
    """What a report says of the files that it read, or could not."""

    def warn(self, remark: str) -> None:
        logger.warning("%s", remark)
        self.append(remark)


def site_settings(given: Settings | None, spans: Sequence[Span], remarks: Remarks) -> Settings:
    """The settings that were `given`, with the last plan's tables for the measurements that they do not name."""
    last = next((span.entry for span in reversed(spans) if span.entry), None)
    stored = json.loads(read_extract(last.path, last.start).attrs["settings"]) if last else {}
    tables: dict[str, Any] = {}
    try:
        site = given or Settings.model_validate({key: stored[key] for key in _OF_A_SITE if key in stored})
        for name in _MEASUREMENTS:
            own = getattr(site, name)
            table = stored.get(name, {})
            if own.path or getattr(own, "url", None):
                continue
            if table.get("url"):
                # The token would follow an address that was taken from a file.
                remarks.append(f"The site's {name} is at an address, which is asked only if the settings are given.")
            elif table.get("path"):
                # A plan stores every key, and one that was left at its default must not count as stated.
                keys = type(own).model_validate(table).model_dump(exclude_defaults=True)
                tables[name] = type(own).model_validate(keys)
    except ValidationError as error:
        remarks.warn(f"The settings of the site's last plan were set aside. {error}")
        return given or Settings()
    return site.model_copy(update=tables)


@dataclass
class Metering:
    """Scores a timeline by what the site has measured."""

    timeline: xr.Dataset
    spans: Sequence[Span]
    regulation: Regulation
    folder: Path
    homes: float
    """How many devices the fleet has."""
    settings: Settings
    remarks: Remarks
    whole_homes: str = ""
    """Why the meter is not taken for the devices' own power, if it covers whole homes or seems to."""

    def scored(self, metered: Source | None, observed: Source | None) -> xr.Dataset:
        """By `metered`, or the file in the site's folder, or else its [meter]. With none, the timeline as it is."""
        if metered:
            return self._by_file(metered, observed)
        meter_file = self.folder / METERED_FILE
        weather_file = self.folder / OBSERVED_FILE if not observed and (self.folder / OBSERVED_FILE).is_file() else None
        if meter_file.is_file():
            try:
                scored = self._by_file(meter_file, observed or weather_file)
            except InputError as error:
                if observed:
                    raise
                # A meter's data often come days late.
                self.remarks.warn(f"The measurements in {self.folder} were set aside. {error}")
            else:
                self.remarks.extend(f"{path} was read." for path in (meter_file, weather_file) if path)
                return scored
        return self._by_site_meter(observed, weather_file)

    def sources(self, metered: Source | None, observed: Source | None, *, scored: bool) -> Sources:
        """For settling the plans' own events. A meter that could not be `scored` for any fault is left out."""
        if isinstance(metered, Mapping):
            metered = {key: metered[key] for key in metered if key.split(".")[0] in MeteredSettings.model_fields}
        settings = self.settings.model_copy(update={"request": RequestSettings()})
        found = find_sources(settings, metered, None, observed, self.folder)
        return found if scored or self.whole_homes else replace(found, metered=None)

    @property
    def _stated_cover(self) -> str | None:
        meter = self.settings.meter
        return meter.covers if "covers" in meter.model_fields_set else None

    @property
    def _expected(self) -> FloatArray:
        """The power [MW] that the devices should have drawn."""
        return self.timeline.reference_power.to_numpy() + np.nan_to_num(self.regulation.signal)

    def _seems_whole_homes(self, power: FloatArray, section: str) -> bool:
        """If so, the meter is set aside with a remark."""
        excess = power - self._expected
        excess = excess[~np.isnan(excess)]
        if doubt := doubt_about_cover(excess, self.homes, len(excess) * self.timeline.step_seconds / 3600, section):
            self.whole_homes = f"{doubt} It was set aside."
            self.remarks.warn(self.whole_homes)
        return bool(doubt)

    def _by_file(self, metered: Source, observed: Source | None) -> xr.Dataset:
        keys = file_keys("metered", metered)
        covers = keys.pop("covers", None) or self._stated_cover
        if covers not in (None, "devices", "homes"):
            raise InputError(f'Override: metered.covers: it should be "devices" or "homes", not {covers!r}.')
        options = self.sources(keys, None, scored=True).metered
        assert options is not None
        if covers == "homes" or is_by_home(options, self.settings.site, Reading(str(options.path), "metered")):
            self.whole_homes = _WHOLE_HOMES
            return self.timeline
        scored = score_measured(self.timeline, self.spans, keys, observed, self.regulation)
        if not covers and self._seems_whole_homes(scored.delivered_power.to_numpy(), "metered"):
            return self.timeline
        return scored

    def _by_site_meter(self, observed: Source | None, weather_file: Path | None) -> xr.Dataset:
        power, (steps, offset) = self._plausible(self._read_site_meter())
        if np.isnan(power + self._expected).all():
            return self.timeline
        outdoor = observed_temperature(self.timeline, observed) if observed else None
        if weather_file:
            try:
                outdoor = observed_temperature(self.timeline, weather_file)
                self.remarks.append(f"{weather_file} was read.")
            except InputError as error:
                self.remarks.warn(f"The observed weather was set aside. {error}")
        try:
            return score_timeline(self.timeline, self.spans, power, outdoor, steps, offset, self.regulation)
        except InputError as error:
            self.remarks.warn(f"The meter was set aside: {error}")
            return self.timeline

    def _read_site_meter(self) -> Metered | None:
        if self._stated_cover == "homes":
            self.whole_homes = _WHOLE_HOMES
        if self.whole_homes or not self.settings.meter.given:
            return None
        try:
            metered = read_meter(self.settings, window_of(self.timeline))
        except (InputError, ServiceError, OSError) as error:
            self.remarks.warn(f"The site's meter was set aside. {error}")
            return None
        if not self._stated_cover and self._seems_whole_homes(metered.power, "meter"):
            return None
        has = "has no reading in this span" if np.isnan(metered.power).all() else "was read"
        self.remarks.extend([f"The site's meter, {metered.source}, {has}.", *metered.warnings])
        return metered

    def _plausible(self, metered: Metered | None) -> tuple[FloatArray, tuple[int, int]]:
        """The power [MW] by the meter, and in its gaps by the regulator's log, less what a run would set aside too.

        With it go the `interval_steps` of the first of the two that has a reading.
        """
        window = window_of(self.timeline)
        capacity = np.nanmax(self.timeline.capacity.to_numpy(), initial=0)
        logged = Metered.of(self.regulation.metered, window.step_seconds, "the regulator's log")
        power = np.full(window.steps, np.nan)
        intervals = []
        for meter in filter(None, (metered, logged)) if capacity else ():
            steps, offset = meter.interval_steps(window.step_seconds)
            new = np.isnan(power) & ~np.isnan(meter.power)
            faults = implausible(
                meter.power, self._expected, capacity, window.step_seconds, steps * window.step_seconds
            )
            for cause, wrong in faults.items():
                if (wrong & new).any():
                    self.remarks.warn(in_words(cause, wrong & new, window.times(), window.step))
                new &= ~wrong
            if new.any():
                power[new] = meter.power[new]
                intervals.append((steps, offset))
                if meter is logged:
                    hours = new.sum() * window.step_seconds / 3600
                    self.remarks.append(f"{hours:.3g} h of metered power are from the regulator's log.")
        return power, intervals[0] if intervals else (1, 0)
