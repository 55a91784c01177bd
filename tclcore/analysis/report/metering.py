"""Finding the meter that a report is held against."""

import json
import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import ValidationError

from tclcore.analysis.history.measurements import (
    Source,
    observed_temperature,
    score_measured,
)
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
from tclcore.settlement.sources import METERED_FILE, OBSERVED_FILE, Sources, find_sources
from tclcore.window import Window

logger = logging.getLogger(__name__)

_OF_A_SITE = ("name", "site", "fleet", "settle")
_MEASUREMENTS = ("meter", "runtime", "roster")
_WHOLE_HOMES = "The meter covers whole homes."


@dataclass
class Metering:
    """Scores a timeline by what the site has measured. A fault in a file that nobody named is only a remark."""

    series: xr.Dataset
    spans: Sequence[Span]
    regulation: Regulation
    folder: Path
    homes: float
    """How many devices the fleet has."""
    settings: Settings | None
    """The site's, if they were given."""
    remarks: list[str] = field(default_factory=list)
    whole_homes: str = ""
    """Why the meter is not taken for the devices' own power, if it covers whole homes or seems to."""

    def scored(self, metered: Source | None, observed: Source | None) -> xr.Dataset:
        """By `metered`, or the file in the site's folder; else by its [meter], filled in from the regulator's log."""
        if metered:
            return self._by_file(metered, observed)
        kept = (self.folder / METERED_FILE, self.folder / OBSERVED_FILE)
        meter, weather = (path if path.is_file() else None for path in kept)
        if meter:
            try:
                scored = self._by_file(meter, observed or weather)
            except InputError as error:
                if observed:
                    raise
                # A meter's data often come days late.
                self._set_aside(f"The measurements in {self.folder} were set aside. {error}")
            else:
                used = (meter, None if observed else weather)
                self.remarks += [f"{path} was read." for path in used if path]
                return scored
        power, steps, offset = self._believed(self._site_meter())
        if np.isnan(power + self.series.reference_power.to_numpy()).all():
            return self.series
        outdoor = observed_temperature(self.series, observed) if observed else self._kept_weather(weather)
        try:
            return score_timeline(self.series, self.spans, power, outdoor, steps, offset, self.regulation)
        except InputError as error:
            self._set_aside(f"The meter was set aside: {error}")
            return self.series

    def sources(self, metered: Source | None, observed: Source | None, *, scored: bool) -> Sources:
        """For settling the plans' own events. A meter that could not be `scored` for any fault is left out."""
        if isinstance(metered, Mapping):
            metered = {
                key: value for key, value in metered.items() if key.split(".")[0] in MeteredSettings.model_fields
            }
        settings = self._site.model_copy(update={"request": RequestSettings()})
        found = find_sources(settings, metered, None, observed, self.folder)
        return found if scored or self.whole_homes else replace(found, metered=None)

    def _by_file(self, metered: Source, observed: Source | None) -> xr.Dataset:
        keys = dict(metered) if isinstance(metered, Mapping) else {"path": metered}
        covers = keys.pop("covers", None) or self._stated_cover
        if covers not in (None, "devices", "homes"):
            raise InputError(f'Override: metered.covers: it should be "devices" or "homes", not {covers!r}.')
        options = self.sources(keys, None, scored=True).metered
        if covers == "homes" or (
            options and is_by_home(options, self._site.site, Reading(str(options.path), "metered"))
        ):
            self.whole_homes = _WHOLE_HOMES
            return self.series
        scored = score_measured(self.series, self.spans, keys, observed, self.regulation)
        return self.series if not covers and self._doubted(scored.delivered_power.to_numpy(), "metered") else scored

    @property
    def _stated_cover(self) -> str | None:
        meter = self._site.meter
        return meter.covers if "covers" in meter.model_fields_set else None

    def _doubted(self, power: FloatArray, section: str) -> bool:
        excess = pd.Series(
            power - self.series.reference_power.to_numpy() - np.nan_to_num(self.regulation.signal)
        ).dropna()
        hours = len(excess) * self._window.step_seconds / 3600
        if doubt := doubt_about_cover(excess.to_numpy(), self.homes, hours, section):
            self.whole_homes = f"{doubt} It was set aside."
            self._set_aside(self.whole_homes)
        return bool(self.whole_homes)

    def _set_aside(self, remark: str) -> None:
        logger.warning("%s", remark)
        self.remarks.append(remark)

    def _kept_weather(self, path: Path | None) -> FloatArray | None:
        if path is None:
            return None
        try:
            outdoor = observed_temperature(self.series, path)
        except InputError as error:
            self._set_aside(f"The observed weather was set aside. {error}")
            return None
        self.remarks.append(f"{path} was read.")
        return outdoor

    @property
    def _window(self) -> Window:
        first = pd.Timestamp(self.series.time.to_numpy()[0], tz="UTC")
        return Window(first, self.series.attrs["step_seconds"], self.series.sizes["time"])

    @cached_property
    def _site(self) -> Settings:
        """The settings that were given, with the last plan's tables for the measurements that they do not name."""
        last = next((span.entry for span in reversed(self.spans) if span.entry), None)
        stored = json.loads(read_extract(last.path, last.start).attrs["settings"]) if last else {}
        tables: dict[str, Any] = {}
        try:
            site = self.settings or Settings.model_validate({key: stored[key] for key in _OF_A_SITE if key in stored})
            for name in _MEASUREMENTS:
                own, table = getattr(site, name), stored.get(name, {})
                if own.path or getattr(own, "url", None) or not (table.get("path") or table.get("url")):
                    continue
                if table.get("url"):
                    # The token would follow an address that was taken from a file.
                    self.remarks.append(
                        f"The site's {name} is at an address, which is asked only if the settings are given."
                    )
                    continue
                # A plan stores every key, and one that was left at its default must not count as stated.
                keys = type(own).model_validate(table).model_dump(exclude_defaults=True)
                tables[name] = type(own).model_validate(keys)
        except ValidationError as error:
            self._set_aside(f"The settings of the site's last plan were set aside. {error}")
            return self.settings or Settings()
        return site.model_copy(update=tables)

    def _site_meter(self) -> Metered:
        metered = None
        if self._stated_cover == "homes":
            self.whole_homes = _WHOLE_HOMES
        elif self._site.meter.given:
            try:
                metered = read_meter(self._site, self._window)
            except (InputError, ServiceError, OSError) as error:
                self._set_aside(f"The site's meter was set aside. {error}")
        if metered and not self._stated_cover and self._doubted(metered.power, "meter"):
            metered = None
        if metered is None:
            return Metered(np.full(self._window.steps, np.nan), "")
        has = "has no reading in this span" if np.isnan(metered.power).all() else "was read"
        self.remarks += [f"The site's meter, {metered.source}, {has}.", *metered.warnings]
        return metered

    def _believed(self, metered: Metered) -> tuple[FloatArray, int, int]:
        """The power [MW] without what a run would set aside too, and the meter's interval."""
        window, told, capacity = self._window, self.regulation.metered, self.series.capacity.to_numpy()
        if np.isnan(capacity).all():
            return np.full(window.steps, np.nan), 1, 0
        expected = self.series.reference_power.to_numpy() + np.nan_to_num(self.regulation.signal)
        power, interval = np.full(window.steps, np.nan), None
        for meter in (metered, Metered.of(told, window.step_seconds, "the regulator's log")):
            source = meter.power
            steps, offset = meter.interval_steps(window.step_seconds)
            fresh, seconds = np.isnan(power) & ~np.isnan(source), steps * window.step_seconds
            for cause, wrong in implausible(
                source, expected, np.nanmax(capacity), window.step_seconds, seconds
            ).items():
                if (wrong & fresh).any():
                    self._set_aside(in_words(cause, wrong & fresh, window.times(), window.step))
                fresh &= ~wrong
            if fresh.any():
                power[fresh], interval = source[fresh], interval or (steps, offset)
                if source is told:
                    hours = fresh.sum() * window.step_seconds / 3600
                    self.remarks.append(f"{hours:.3g} h of metered power are from the regulator's log.")
        return power, *(interval or (1, 0))
