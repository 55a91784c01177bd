"""The public calls that wrap a stage with more options than we promise to keep."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from tclcore.analysis.history.selection import parse_span
from tclcore.archive.files import read_plan
from tclcore.errors import PlanError
from tclcore.pipeline.run import run_plan
from tclcore.settings.root import Settings
from tclcore.settlement import run as settlement
from tclcore.settlement.sources import Source, find_sources
from tclcore.studies.flex import run as flex
from tclcore.studies.flex.situation import PREPARE_MINUTES

if TYPE_CHECKING:
    from tclcore.studies.fitting.result import Fit


def plan(settings: Settings, start: str | datetime | None = None, *, what_if: bool = False) -> xr.Dataset:
    """Make one plan from `start` (by default now), validate it, archive it and publish it, without Prefect.

    The result is the plan file's content, and `encoding["source"]` is its path. A run that publishes nothing raises
    PlanError. A `what_if` is archived but never published, and is returned even if validation rejects it.

        promised = tclcore.plan(settings, "2026-07-15T16:00Z", what_if=True).reference_power
    """
    outcome = run_plan(settings, start, what_if=what_if)
    if outcome.failure and not (what_if and outcome.status == "rejected"):
        raise PlanError(f"{outcome.failure}\nThe run is archived as {outcome.path}.")
    return read_plan(outcome.path)


def flexibility(
    settings: Settings,
    start: str | datetime | None = None,
    *,
    hours: float | None = None,
    prepare_minutes: float = PREPARE_MINUTES,
) -> xr.Dataset:
    """The power [MW] that the fleet can shed or absorb from `start` (by default now), and the rebound.

    The figures are indexed by `direction`, `preparation` [min] and `duration` [min]. The fleet prepares for
    `prepare_minutes`. Nothing is archived.

    With `hours`, it is a bid for that one window, with `p50` and `p90` [MW] by `direction`:

        tclcore.flexibility(settings, "2026-07-15T20:00Z", hours=3).p90.sel(direction="shed")
    """
    return flex.flexibility(settings, start, hours=hours, prepare_minutes=prepare_minutes)


def backtest(
    settings: Settings,
    start: str | datetime,
    end: str | datetime,
    *,
    overrides: Sequence[str] = (),
    archive: str | Path | None = None,
) -> xr.Dataset:
    """Plan period after period from `start` to `end`, for a simulated fleet, as `tclplan backtest --direct`.

    `overrides` are written as for --set, and may make the world differ from the settings: "backtest.forecast_error=1".
    The plans go into `archive`, by default a folder beside the live archive. The same call again resumes.

    The result has, by `time` (UTC), the fleet's `metered` power, that of the same homes left `idle`, the power
    `promised`, the plans' `baseline` and the change `asked` [MW]; the `price`; the `offset` and how much `warmer` than
    idle the homes are [°C]; and the shares of them that are `uncomfortable` and `idle_uncomfortable`. Its attributes
    are the scores of `--json`, and the `path` of the case's folder. If no run publishes a plan, it raises PlanError.

        day = tclcore.backtest(settings, "2026-07-15", "2026-07-16", overrides=["backtest.forecast_error=1.5"])
        day.delivered_power, day.delivered_a_home, (day.metered - day.idle).to_series()
    """
    # Planning has no need of these.
    from tclcore.studies.backtest.cases import prepare_cases
    from tclcore.studies.backtest.loop import run_case

    (case,) = prepare_cases([settings], start, end, changes=overrides, archive=Path(archive) if archive else None)
    result = run_case(case)
    result.require_plans()
    steps = result.steps.tz_convert(None).rename_axis("time")
    return steps.to_xarray().assign_attrs(result.scores, path=str(result.folder), currency=result.currency)


def fit(
    logs: str | Path | Sequence[str | Path],
    *,
    weather: str | Path | None = None,
    meter: str | Path | None = None,
    overrides: Sequence[str] = (),
) -> "Fit":
    """[[fleet]] tables from thermostat logs, as `tclplan fit --direct`. `overrides` are written as for --set.

    The result has `fleet` (the tables), `toml` (the same as text), `homes`, `set_aside`, `assumed` and `notes`.
    Nothing is written. `weather` is a file of the outdoor temperature, and `meter` one of the fleet's power.

        print(tclcore.fit("ecobee.csv", overrides=["fleet.count=10000"]).toml)
    """
    # Planning has no need of the signal processing that this imports.
    from tclcore.settings.logs import load_fit_settings
    from tclcore.studies.fitting.chain import fit_logs

    paths = [logs] if isinstance(logs, str | Path) else logs
    return fit_logs(list(map(Path, paths)), load_fit_settings(None, overrides, weather=weather, meter=meter))


def settle(
    settings: Settings,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    *,
    metered: Source | None = None,
    events: Source | None = None,
    observed: Source | None = None,
) -> xr.Dataset:
    """What each event that begins from `start` up to `end` delivered, by every method that the data allow.

    `metered` (the load), `events` and `observed` (the weather) are each a file, or a mapping of its `path` and its
    reading keys. Left out, they are the site's own: its `[meter]` and `[runtime]`, its request and its plans.

    The result has `delivered` [MWh above the baseline], the `low` and `high` ends of its 90% interval, `preparation`,
    `rebound`, `error` and `notes` by `event` and `method`; `metered` and `baseline` [MW] by `time` (UTC) and `method`;
    and each event's `best` method. Where a method cannot settle an event its figures are NaN, and its notes say why.

        settled = tclcore.settle(settings, "2026-07-01", "2026-08-01", observed="weather.csv")
        settled.delivered.sel(method="control-group")
    """
    sources = find_sources(settings, metered, events, observed)
    return settlement.settle(sources, *parse_span(start, end, sources.settings.site.timezone))
