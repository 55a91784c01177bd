"""The fleet's power, price and comfort through one plan, or through the plans that were in force in a span."""

from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.display import Degrees
from tclcore.analysis.stored_settings import StoredSettings, metered_as, stored_settings
from tclcore.archive.extracts import Extract
from tclcore.arrays import FloatArray, IntArray


class FleetSeries:
    """Every series has one value for each of `times` (UTC), and is NaN where unknown. Powers are in MW."""

    def __init__(self, times: pd.DatetimeIndex, step_seconds: int):
        unknown = partial(np.full, len(times), np.nan)
        self.times = times
        self.step_seconds = step_seconds
        self.seconds = times.as_unit("s").astype("int64").to_numpy()
        self.degrees = Degrees()
        self.baseline, self.promised, self.simulated, self.measured = (unknown() for _ in range(4))
        self.metered_as = "measured"
        #: Which of the meter's readings each step belongs to.
        self.reading = np.arange(len(times))
        #: How many devices the fleet has. Each counts as a home.
        self.homes = unknown()
        #: The deviation that events ask for.
        self.asked = unknown()
        self.price = unknown()
        self.currency = ""
        #: By group [°C]: the mean offset of its bands, and how much warmer its devices are than with no plan.
        self.offset: dict[str, FloatArray] = defaultdict(unknown)
        self.warmer: dict[str, FloatArray] = defaultdict(unknown)
        #: Whether some group has no simulated twins, so that `warmer` is against the middle of its band.
        self.against_setpoint = False
        #: The share of all devices but tanks that are too warm, or too cold if they heat: with the plan, and with none.
        self.uncomfortable, self.uncomfortable_idle = unknown(), unknown()
        #: Whether those devices are for "cooling", "heating" or both.
        self.kinds: set[str] = set()
        #: Of the homes with a tank, those that run out of hot water with a plan and with none, in the worst plan.
        self.ran_cold: tuple[float, float] | None = None

    @classmethod
    def of(cls, plan: xr.Dataset) -> "FleetSeries":
        """One plan over its whole horizon."""
        series = cls(plan.time.to_index().tz_localize("UTC"), int(plan.attrs["step_seconds"]))
        series.add(Extract.of(plan), pd.Timestamp(plan.attrs["start"]), pd.Timestamp(plan.attrs["end"]))
        return series

    @property
    def step_hours(self) -> float:
        return self.step_seconds / 3600

    def span(self, first: int, stop: int) -> pd.Interval:
        """The time of the steps from `first` up to `stop`."""
        return pd.Interval(self.times[first], self.times[stop - 1] + pd.Timedelta(seconds=self.step_seconds), "left")

    def measured_clear_of_edges(self) -> FloatArray:
        """`measured` without a slow meter's readings across an event's start or end, which belong to neither side."""
        across = pd.Series(np.isnan(self.asked)).groupby(self.reading).transform("nunique").to_numpy() > 1
        return np.where(across, np.nan, self.measured)

    def add(self, plan: Extract, start: pd.Timestamp, end: pd.Timestamp, followed: bool = True) -> None:
        """Take in `plan` from `start` up to `end`. If it was not `followed`, what it was asked still counts."""
        if "baseline_power" not in plan:
            return
        settings = stored_settings(plan.attrs["settings"])
        cells, steps = plan.locate(self.seconds, start, end)
        baseline = plan.values["baseline_power"][steps]
        self.metered_as = metered_as(plan.attrs["name"])
        self.degrees = settings.degrees
        self.homes[cells] = plan.values["device_count"].sum(dtype=float)
        self.baseline[cells] = baseline
        self.promised[cells] = plan.values["reference_power"][steps] if followed else baseline
        self.simulated[cells] = plan.values["simulated_power"][steps] if followed else baseline
        if settings.has_events:
            self.asked[cells] = plan.values["request_power"][steps] - baseline
        if "price" in plan:
            currency = plan.attrs.get("currency", "")
            if self.currency and currency not in ("", self.currency):
                # Two currencies cannot be added, so the later one stands.
                self.price[:] = np.nan
            self.price[cells] = plan.values["price"][steps]
            self.currency = currency or self.currency
        if followed and "mean_temperature" in plan:
            self._add_discomfort(plan, settings, cells, steps)
            self._add_temperatures(plan, settings, cells, steps)

    def _add_discomfort(self, plan: Extract, settings: StoredSettings, cells: slice, steps: IntArray) -> None:
        """Tanks count only by whether they run out of hot water."""
        tanks = np.array([group.control == "switch" for group in settings.groups.values()])
        if tanks.any():
            shares = float(plan.attrs["ran_cold"]), float(plan.attrs["thermostat_ran_cold"])
            self.ran_cold = max(shares, self.ran_cold or shares, key=lambda pair: pair[0] - pair[1])
        if "uncomfortable_share" in plan and not tanks.all():
            others = np.flatnonzero(~tanks)
            self.kinds.update(plan.values["kind"][others].tolist())
            mean = partial(np.average, axis=0, weights=plan.values["device_count"][others].astype(float))
            self.uncomfortable[cells] = mean(plan.values["uncomfortable_share"][others][:, steps])
            self.uncomfortable_idle[cells] = mean(plan.values["thermostat_uncomfortable_share"][others][:, steps])

    def _add_temperatures(self, plan: Extract, settings: StoredSettings, cells: slice, steps: IntArray) -> None:
        values = plan.values
        for index, (name, group) in enumerate(settings.groups.items()):
            offset = values["band_offset"][index, steps]
            if group.control == "setpoint" and "cohort_offset" in plan:
                offset = offset + values["cohort_offset"][index, : group.cohorts][:, steps].mean(axis=0)
            if group.max_offset:
                self.offset[name][cells] = offset
            if group.control == "switch" or not (group.max_offset or settings.has_events or "price" in plan):
                continue
            if "baseline_temperature" in plan:
                idle = values["baseline_temperature"][index, steps]
            else:
                idle = (values["min_temperature"][index] + values["max_temperature"][index]) / 2
                self.against_setpoint = True
            self.warmer[name][cells] = values["mean_temperature"][index, steps] - idle
