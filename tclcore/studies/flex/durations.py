"""A site's flexibility from a given time: every direction and duration, with and without preparation."""

import logging
from datetime import datetime
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.archive.schema import variable
from tclcore.errors import InputError
from tclcore.fleet.physics import steps_to_wait
from tclcore.pipeline.clock import run_window
from tclcore.settings.root import Settings
from tclcore.studies.flex.offers import Offer, offers
from tclcore.studies.flex.situation import REBOUND_MINUTES, SIGNS, Site, Situation, WeatherReader, described
from tclcore.window import Window

logger = logging.getLogger(__name__)

DURATIONS = (5, 15, 30, 60, 120, 240)

#: The unit and the meaning of each figure of an offer.
FIGURES = {
    "power": ("MW", "The largest deviation from the baseline that a plan delivers when asked for it"),
    "rebound_power": ("MW", "Peak in the opposite direction, in the hour after the event"),
    "rebound_energy": ("MW h", "Net energy in the opposite direction, in the hour after the event"),
    "least_power": ("MW", "What that plan holds in the event's worst step"),
    "band_offset": ("K", "Furthest that the plan moves a band"),
    "excursion": ("K", "Furthest that a simulated device went outside its band and its allowance"),
}
_CASE = ("direction", "preparation", "duration")


def durations(
    settings: Settings, start: str | datetime | None, prepare_minutes: float, weather: WeatherReader
) -> xr.Dataset:
    """The power [MW] that a plan sheds or absorbs from `start` when asked to, and the rebound.

    The figures are indexed by `direction`, `preparation` [min] and `duration` [min]. The unprepared fleet is where a
    run from `start` would find it, and the prepared one where a run `prepare_minutes` earlier would; 0 leaves that
    case out. The end of the forecast may leave out the longer durations.
    """
    if by_cohort := [group.name for group in settings.fleet if group.control != "policy"]:
        raise InputError(
            f"The table of durations is for groups that follow a policy, and {by_cohort[0]!r} is steered by cohort.\n"
            "Give the hours of one window to bid for, as in --hours 3."
        )
    step = settings.plan.step_seconds
    needed = {each: steps_to_wait(each, step) + steps_to_wait(REBOUND_MINUTES, step) for each in DURATIONS}
    least, most = min(needed.values()), max(needed.values())
    window = Window(run_window(settings, start).start, step, least, most - least)
    site = Site(settings, window, prepare_minutes, weather)
    situations = [site.situation(0)]
    state_source = site.notes.facts["state_source"]
    steps = len(situations[0].problem.request)
    lengths = [minutes for minutes in DURATIONS if needed[minutes] <= steps]
    if steps < most:
        site.notes.warn(
            [
                f"The forecast ends {steps * step / 60:.0f} min after the start, so events beyond {lengths[-1]} min "
                f"are left out. One of {DURATIONS[-1]} min and its rebound need {most * step / 60:.0f}."
            ]
        )
    if prepare_minutes:
        situations.append(site.situation(steps_to_wait(prepare_minutes, step)))

    found: dict[tuple[int, int, int], Offer] = {}
    for (side, direction), (row, situation) in product(enumerate(SIGNS), enumerate(situations)):
        logger.info("Planning events that %s, %s.", direction, "prepared" if situation.first else "unprepared")
        found |= {(side, row, column): each for column, each in enumerate(offers(situation, direction, lengths))}
    return _as_dataset(situations, lengths, found).assign_attrs(
        site.attributes(),
        thermostat_excursion=max(offer.thermostat_excursion for offer in found.values()),
        state_source=state_source,
    )


def _as_dataset(
    situations: list[Situation], lengths: list[int], found: dict[tuple[int, int, int], Offer]
) -> xr.Dataset:
    """The last situation starts earliest, so its times hold all the others'."""
    window = situations[-1].problem.window
    lead_in = situations[-1].first
    baseline = np.concatenate([situations[-1].problem.baseline[:lead_in], situations[0].problem.baseline])
    shape = (len(SIGNS), len(situations), len(lengths))
    figures = {name: np.empty(shape) for name in FIGURES}
    deviation, request = np.full((2, *shape, len(baseline)), np.nan)
    for case, offer in found.items():
        skipped = lead_in - situations[case[1]].first
        deviation[case][skipped : skipped + len(offer.deviation)] = offer.deviation
        request[case][skipped : skipped + len(offer.request)] = offer.request
        for name, values in figures.items():
            values[case] = getattr(offer, name)
    variables = {name: (_CASE, figures[name], described(*FIGURES[name])) for name in FIGURES}
    preparations = [situation.first * window.step / pd.Timedelta(minutes=1) for situation in situations]
    return xr.Dataset(
        {
            **variables,
            "deviation": ((*_CASE, "time"), deviation, described("MW", "The plan's reference less the baseline")),
            "request_power": ((*_CASE, "time"), request, described("MW", "For a request with no gaps")),
            "baseline_power": variable("baseline_power", baseline),
        },
        coords={
            "direction": list(SIGNS),
            "preparation": ("preparation", preparations, described("min", "Time spent preparing")),
            "duration": ("duration", lengths, described("min", "Length of the event")),
            "time": window.times(len(baseline)).tz_localize(None).as_unit("ns"),
        },
    )
