"""A baseline for reports that have no control group and too few days: the plans' own model, scaled to the meter.

A plan's baseline rests on a forecast, and is corrected by the very meter that it is to judge. So the model is run
again through the event, uncorrected and in the weather that came, both as it was steered and left alone.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from tclcore.archive.in_force import Record
from tclcore.archive.plan import plan_problem, plan_settings
from tclcore.archive.sent import commands_sent
from tclcore.archive.trims import read_trims
from tclcore.fleet.physics import group_surroundings
from tclcore.fleet.policy import thermostat_policy
from tclcore.settlement.calendar import HOUR
from tclcore.simulation.devices import simulate

# The model is scaled by at least this much of the meter from outside the event, or else the rebound would rule it.
_LEAST_METERED = 2 * HOUR


def _simulated(site: Path, since: pd.Timestamp, until: pd.Timestamp, weather: pd.DataFrame) -> pd.DataFrame | None:
    """The power [MW] `steered` and `idle` at the times of `weather`, from the first plan in force after `since` on."""
    record = Record(site, since, until)
    first = next((span.entry for span in record.timeline(since, until) if span.entry), None)
    if first is None:
        return None
    record = Record(site, first.start, until)
    problem = plan_problem(record.plan(first))
    zone = plan_settings(record.plan(first)).site.timezone
    trims = read_trims(site, first.start - HOUR, until)
    total = pd.DataFrame(0.0, weather.index, ["steered", "idle"])
    for known in problem.start.groups:
        group = known.group
        states = [known.devices, known.twins]
        pieces: list[pd.DataFrame] = []
        for sent in commands_sent(record, trims, group, first.start, until, problem.window.step_seconds, known.offset):
            times = sent.first_step + pd.to_timedelta(sent.step_seconds * np.arange(len(sent.policy)), unit="s")
            outdoor, sun = weather.iloc[weather.index.get_indexer(times, "nearest")].to_numpy().T
            around = group_surroundings(group, outdoor, times, sent.step_seconds, zone, sun)
            policies = sent.policy, thermostat_policy(group, len(times))
            runs = [
                simulate(group, state, around, policy, seed=len(pieces))
                for state, policy in zip(states, policies, strict=True)
            ]
            states = [run.final_state for run in runs]
            pieces.append(pd.DataFrame(np.column_stack([run.power for run in runs]), times, total.columns))
        joined = pd.concat(pieces)
        total += joined[~joined.index.duplicated()].sort_index().reindex(total.index, method="ffill")
    return total


def modelled_deviation(site: Path, metered: pd.Series, weather: pd.DataFrame, event: pd.Interval) -> pd.Series | None:
    """The `metered` power less the baseline [MW] in an event and the hours around it; None for want of readings.

    `weather` has the `temperature` [°C] and the `sun` [W/m²] at the same even times.
    """
    times = metered.index
    outside = ((times < event.left) | (times >= event.right)) & metered.notna()
    if outside.sum() < 2 or weather.temperature.isna().all():
        return None
    step = times[1] - times[0]
    model = _simulated(site, times[0], times[-1] + step, weather.interpolate(limit_direction="both").fillna(0))
    if model is None:
        return None
    outside &= model.steered.notna()
    if outside.sum() * step < _LEAST_METERED or model.steered[outside].sum() <= 0:
        return None
    return metered - model.idle * metered[outside].sum() / model.steered[outside].sum()
