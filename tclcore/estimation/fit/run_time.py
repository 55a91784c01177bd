"""Run time against the outdoor temperature, as logged and as simulated: the check that a fitted group must pass."""

import numpy as np
import pandas as pd

from tclcore.estimation.fit.calibration import LoggedSpans, Replay, load_of, range_means
from tclcore.settings.fleet import DeviceGroup

#: What may run, in the order of the columns of `LoggedSpans.running`.
STAGE_NAMES = ("compressor", "second stage", "backup heat")
# The simulated load may miss by this much of the first stage's output, plus this share of the logged load.
_ALLOWED_MISS, _ALLOWED_SHARE = 0.05, 0.1
# It may also miss by two standard errors, up to this much.
_MOST_BY_CHANCE = 0.1


def run_time_by_outdoor(group: DeviceGroup, logged: LoggedSpans, run: Replay) -> pd.DataFrame:
    """Mean run times as shares, by the mean outdoor temperature [°C] of each range that the logs cover for long enough.

    The columns are `logged` and `simulated`, and under each the stages and their `load`. The logged load has a
    `standard error`.
    """
    sides = {
        name: pd.DataFrame(running, columns=STAGE_NAMES).assign(load=load_of(group, running, logged))
        for name, running in (("logged", logged.running), ("simulated", run.running))
    }
    means, table = range_means(logged.outdoor), pd.concat(sides, axis=1)
    miss = (table["simulated", "load"] - table["logged", "load"]).to_numpy()
    # A cloudy or a windy day misses as a whole, so days and not spans are the independent draws.
    by_day = pd.DataFrame((means * (miss - (means @ miss)[:, None])).T).groupby(logged.times.date).sum()
    table = pd.DataFrame(means @ table.to_numpy(), pd.Index(means @ logged.outdoor, name="outdoor"), table.columns)
    table["logged", "standard error"] = np.sqrt((by_day**2).sum()).to_numpy()
    return table


def worst_miss(table: pd.DataFrame) -> float | None:
    """The outdoor temperature at which the simulation is furthest beyond the allowed miss; None if it never is."""
    logged, simulated = table["logged", "load"], table["simulated", "load"]
    chance = np.minimum(2 * table["logged", "standard error"], _MOST_BY_CHANCE)
    beyond = (simulated - logged).abs() - _ALLOWED_MISS - _ALLOWED_SHARE * logged - chance
    return float(beyond.idxmax()) if (beyond > 0).any() else None
