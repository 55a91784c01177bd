"""Trying every method on one event, and choosing the best."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.settlement.calendar import Calendar, Event
from tclcore.settlement.control_group import Cohorts, by_control_group
from tclcore.settlement.day_matching import RULES, by_day_matching
from tclcore.settlement.estimate import Estimate, NotSettledError, require_known
from tclcore.settlement.regression import by_regression

#: The methods that pre-cooling does not mislead, since they do not adjust by the hours before the event.
PREFERRED = ("control-group", "regression")
METHODS = (*PREFERRED, *RULES)


@dataclass(frozen=True)
class History:
    """All that was measured. Each series has one entry for each of the calendar's intervals."""

    calendar: Calendar
    power: FloatArray
    """The mean of a home [MW]; NaN where there is no reading. One meter on the whole fleet counts as one home."""
    homes: FloatArray
    """How many homes there were."""
    weather: pd.DataFrame | None = None
    """The outdoor `temperature` [°C], and the `sun` [W/m²] if it was observed."""
    groups: Sequence[Cohorts] = ()
    """Those that have a control group."""
    lacking: dict[str, str] = field(default_factory=dict)
    """For the methods whose data are absent, what to give."""
    all_controlled: bool = True
    """Whether `groups` are the whole fleet."""
    origins: dict[str, str] = field(default_factory=dict)
    """Where the `load`, the `control_load` and the `weather` are from."""

    def homes_in(self, event: Event) -> float:
        return float(pd.Series(self.homes[event.window]).dropna().median())


def try_methods(history: History, event: Event, days: int) -> tuple[dict[str, Estimate], dict[str, str]]:
    """What each method makes of the event, and why the others cannot settle it."""
    calendar = history.calendar
    power = history.power * history.homes_in(event)
    found: dict[str, Estimate] = {}
    refused = dict(history.lacking)

    def attempt(name: str, method: Callable[[], Estimate]) -> None:
        if name in refused:
            return
        try:
            # The control group may rest on run times, and so do without the meter.
            if name != "control-group":
                require_known(power[event.steps], event, calendar, "the metered load")
            estimate = method()
            require_known(estimate.deviation[event.inside], event, calendar, "its baseline")
        except NotSettledError as error:
            refused[name] = str(error)
        else:
            found[name] = estimate

    attempt("control-group", partial(by_control_group, history.groups, event, calendar))
    attempt("regression", partial(by_regression, power, history.weather, event, calendar, days))
    better = found.get(best_method(found, history))
    for name, rule in RULES.items():
        attempt(name, partial(by_day_matching, rule, power, event, calendar, days, better))
    return found, refused


def best_method(found: dict[str, Estimate], history: History) -> str:
    """The method with the narrowest interval. A day-matching rule counts only if there is no other."""
    whole = [name for name in found if name != "control-group" or history.all_controlled]
    names = [name for name in whole if name in PREFERRED] or whole or list(found)
    margins = {name: found[name].accuracy.margin + sum(map(abs, found[name].biases)) for name in names}
    return min(names, key=lambda name: np.nan_to_num(margins[name], nan=np.inf), default="")
