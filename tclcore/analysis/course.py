"""The series from which a plan's worth is reckoned, joined across the plans of a span."""

from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.terms import metered_as, plan_terms
from tclcore.arrays import FloatArray


class Course:
    """Every series has one value for each of `times` (UTC), and is NaN where unknown. Powers are in MW."""

    def __init__(self, times: pd.DatetimeIndex, step_seconds: int):
        self.times, self.step_seconds = times, step_seconds
        unknown = partial(np.full, len(times), np.nan)
        self.baseline, self.promised, self.simulated, self.measured = (unknown() for _ in range(4))
        self.metered_as = "measured"
        #: Which of the meter's readings each step belongs to.
        self.reading = np.arange(len(times))
        #: The deviation that events ask for.
        self.asked = unknown()
        self.price, self.currency = unknown(), ""
        #: By group [°C]: the offset of its band, and how much warmer its devices are than with no plan.
        self.offset: dict[str, FloatArray] = defaultdict(unknown)
        self.warmer: dict[str, FloatArray] = defaultdict(unknown)
        #: Whether some group has no simulated twins, so that the middle of its band stands for them.
        self.against_setpoint = False

    @classmethod
    def of(cls, plan: xr.Dataset) -> "Course":
        """One plan over its whole horizon."""
        course = cls(plan.time.to_index().tz_localize("UTC"), int(plan.attrs["step_seconds"]))
        course.add(plan, pd.Timestamp(plan.attrs["start"]), pd.Timestamp(plan.attrs["end"]))
        return course

    def add(self, plan: xr.Dataset, start: pd.Timestamp, end: pd.Timestamp, followed: bool = True) -> None:
        """Take in `plan` from `start` up to `end`. If it was not `followed`, what it was asked still counts."""
        if "baseline_power" not in plan:
            return
        terms, step = plan_terms(plan.attrs), pd.Timedelta(seconds=int(plan.attrs["step_seconds"]))
        cells = slice(self.times.searchsorted(start), self.times.searchsorted(end))
        steps = ((self.times[cells] - pd.Timestamp(plan.attrs["start"])) // step).to_numpy()

        def part(name: str) -> FloatArray:
            return plan[name].to_numpy()[..., steps]

        self.metered_as = metered_as(plan.attrs["name"])
        self.baseline[cells] = part("baseline_power")
        self.promised[cells] = part("reference_power" if followed else "baseline_power")
        self.simulated[cells] = part("simulated_power" if followed else "baseline_power")
        if terms.events:
            self.asked[cells] = part("request_power") - part("baseline_power")
        if "price" in plan:
            currency = plan.attrs.get("currency", "")
            if self.currency and currency not in ("", self.currency):
                # Two currencies cannot be added, so the later one stands.
                self.price[:] = np.nan
            self.price[cells], self.currency = part("price"), currency or self.currency
        if not followed or "mean_temperature" not in plan:
            return
        middles = ((plan.min_temperature + plan.max_temperature) / 2).to_numpy()[:, None]
        unplanned = part("baseline_temperature") if "baseline_temperature" in plan else middles
        for (name, allowance), offset, warmer in zip(
            terms.allowances.items(), part("band_offset"), part("mean_temperature") - unplanned, strict=False
        ):
            if allowance:
                self.offset[name][cells] = offset
            if allowance or terms.events or "price" in plan:
                self.warmer[name][cells] = warmer
                self.against_setpoint |= "baseline_temperature" not in plan
