"""The series from which a plan's worth is reckoned, joined across the plans of a span."""

from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.display import Degrees
from tclcore.analysis.terms import metered_as, plan_terms
from tclcore.archive.extracts import Extract
from tclcore.arrays import FloatArray


class Course:
    """Every series has one value for each of `times` (UTC), and is NaN where unknown. Powers are in MW."""

    def __init__(self, times: pd.DatetimeIndex, step_seconds: int):
        self.times, self.step_seconds = times, step_seconds
        self.seconds = times.as_unit("s").astype("int64").to_numpy()
        self.degrees = Degrees()
        unknown = partial(np.full, len(times), np.nan)
        self.baseline, self.promised, self.simulated, self.measured = (unknown() for _ in range(4))
        self.metered_as = "measured"
        #: How many devices the fleet has. Each counts as a home.
        self.homes = unknown()
        #: Which of the meter's readings each step belongs to.
        self.reading = np.arange(len(times))
        #: The deviation that events ask for.
        self.asked = unknown()
        self.price, self.currency = unknown(), ""
        #: By group [°C]: the mean offset of its bands, and how much warmer its devices are than with no plan.
        self.offset: dict[str, FloatArray] = defaultdict(unknown)
        self.warmer: dict[str, FloatArray] = defaultdict(unknown)
        #: By group, each cohort's offsets added up [°C h].
        self.borne: dict[str, FloatArray] = {}
        #: The share of all devices that are too warm, or too cold if they heat: with the plan, and with none.
        self.uncomfortable, self.uncomfortable_idle = unknown(), unknown()
        #: Of the homes with a tank, those that run out of hot water with a plan and with none, in the worst plan.
        self.ran_cold: tuple[float, float] | None = None
        self.kinds: set[str] = set()
        #: Whether some group has no simulated twins, so that the middle of its band stands for them.
        self.against_setpoint = False

    @classmethod
    def of(cls, plan: xr.Dataset) -> "Course":
        """One plan over its whole horizon."""
        course = cls(plan.time.to_index().tz_localize("UTC"), int(plan.attrs["step_seconds"]))
        course.add(Extract.of(plan), pd.Timestamp(plan.attrs["start"]), pd.Timestamp(plan.attrs["end"]))
        return course

    def add(self, plan: Extract, start: pd.Timestamp, end: pd.Timestamp, followed: bool = True) -> None:
        """Take in `plan` from `start` up to `end`. If it was not `followed`, what it was asked still counts."""
        if "baseline_power" not in plan:
            return
        terms = plan_terms(plan.attrs)
        cells, steps = plan.locate(self.seconds, start, end)

        def part(name: str) -> FloatArray:
            return plan.values[name][..., steps]

        counts = plan.values["device_count"].astype(float)
        self.metered_as, self.degrees = metered_as(plan.attrs["name"]), terms.degrees
        self.homes[cells] = counts.sum()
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
        if "switch" in terms.controls.values():
            shares = float(plan.attrs["ran_cold"]), float(plan.attrs["thermostat_ran_cold"])
            self.ran_cold = max(shares, self.ran_cold or shares, key=lambda pair: pair[0] - pair[1])
        if "uncomfortable_share" in plan and set(terms.controls.values()) != {"switch"}:
            self.kinds.update(plan.values["kind"].tolist())
            self.uncomfortable[cells] = counts @ part("uncomfortable_share") / counts.sum()
            self.uncomfortable_idle[cells] = counts @ part("thermostat_uncomfortable_share") / counts.sum()
        middles = (plan.values["min_temperature"] + plan.values["max_temperature"])[:, None] / 2
        unplanned = part("baseline_temperature") if "baseline_temperature" in plan else middles
        offsets = part("band_offset")
        if "cohort_offset" in plan:
            offsets = offsets + part("cohort_offset").sum(axis=1) / np.array([*terms.cohorts.values()])[:, None]
            for (name, count), sent in zip(terms.cohorts.items(), part("cohort_offset"), strict=True):
                if terms.controls[name] == "setpoint":
                    before = self.borne[name] if len(self.borne.get(name, ())) == count else 0.0
                    self.borne[name] = before + np.abs(sent[:count]).sum(axis=1) * self.step_seconds / 3600
        for (name, allowance), offset, warmer in zip(
            terms.allowances.items(), offsets, part("mean_temperature") - unplanned, strict=False
        ):
            if allowance:
                self.offset[name][cells] = offset
            if allowance or terms.events or "price" in plan:
                self.warmer[name][cells] = warmer
                self.against_setpoint |= "baseline_temperature" not in plan
