"""Finding the meter that a report is held against."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import ValidationError

from tclcore.analysis.history.measurements import (
    METERED_FILE,
    OBSERVED_FILE,
    Source,
    observed_temperature,
    score_measured,
)
from tclcore.analysis.history.regulation import Regulation
from tclcore.analysis.history.scoring import score_timeline
from tclcore.analysis.terms import plan_terms
from tclcore.archive.files import read_attributes
from tclcore.archive.in_force import Span
from tclcore.arrays import FloatArray
from tclcore.errors import InputError, ServiceError
from tclcore.estimation.meter_check import implausible, in_words
from tclcore.inputs.meter import Metered, read_meter
from tclcore.settings.root import Settings
from tclcore.settings.series import MeterSettings
from tclcore.window import Window

logger = logging.getLogger(__name__)


@dataclass
class Metering:
    """Scores a timeline by whatever the site has measured. Nobody asked for that, so a fault is only a remark."""

    series: xr.Dataset
    spans: Sequence[Span]
    regulation: Regulation
    remarks: list[str] = field(default_factory=list)

    def scored(self, folder: Path, observed: Source | None, settings: Settings | None) -> xr.Dataset:
        """By the file kept in the site's `folder`; else by its [meter] and, where that has nothing, the regulator."""
        meter, weather = (path if path.is_file() else None for path in (folder / METERED_FILE, folder / OBSERVED_FILE))
        if meter:
            try:
                scored = score_measured(self.series, self.spans, meter, observed or weather, self.regulation)
            except InputError as error:
                if observed:
                    raise
                # A meter's data often come days late.
                self._set_aside(f"The measurements in {folder} were set aside. {error}")
            else:
                used = (meter, None if observed else weather)
                self.remarks += [f"{path} was read." for path in used if path]
                return scored
        power, steps, offset = self._believed(self._site_meter(settings))
        if np.isnan(power + self.series.reference_power.to_numpy()).all():
            return self.series
        outdoor = observed_temperature(self.series, observed) if observed else self._kept_weather(weather)
        try:
            return score_timeline(self.series, self.spans, power, outdoor, steps, offset, self.regulation)
        except InputError as error:
            self._set_aside(f"The meter was set aside: {error}")
            return self.series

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

    def _archived_meter(self) -> Settings | None:
        """That of the last plan in force. An address is never taken from a file, as the token would follow it."""
        last = next((span.entry for span in reversed(self.spans) if span.entry), None)
        terms = last and plan_terms(read_attributes(last.path))
        if not (terms and terms.meter):
            return None
        if terms.meter.get("url"):
            self.remarks.append("The site's meter is at an address, which is asked only if the settings are given.")
            return None
        # A plan stores every key, and one that was left at its default must not count as stated.
        keys = MeterSettings.model_validate(terms.meter).model_dump(exclude_defaults=True)
        return Settings.model_validate({"meter": keys, "site": {"timezone": terms.zone}})

    def _site_meter(self, settings: Settings | None) -> Metered:
        try:
            settings = settings if settings and settings.meter.given else self._archived_meter()
            metered = read_meter(settings, self._window) if settings else None
        except (InputError, ServiceError, OSError, ValidationError) as error:
            self._set_aside(f"The site's meter was set aside. {error}")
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
