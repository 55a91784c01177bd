"""The steps of the tour, in a folder that holds its example inputs."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import xarray as xr

from tclcore.analysis.report.content import gather_report
from tclcore.analysis.report.page import write_report
from tclcore.archive.commands import Command
from tclcore.archive.in_force import commands_in_force
from tclcore.pipeline.clock import parse_time
from tclcore.planning.stages import StageRunner, run_directly
from tclcore.settings.loading import DEFAULT_FILE, load_settings
from tclcore.settings.logs import load_fit_settings
from tclcore.settlement.run import settle
from tclcore.settlement.sources import find_sources
from tclcore.studies.backtest.cases import Case, prepare_cases
from tclcore.studies.backtest.loop import run_case
from tclcore.studies.backtest.progress import ProgressLog
from tclcore.studies.backtest.results import Result
from tclcore.studies.fitting.chain import fit_logs
from tclcore.studies.fitting.result import Fit
from tclcore.studies.fitting.site_file import with_fit
from tclcore.studies.fitting.synthetic import synthetic_weather, write_synthetic_logs

#: In the site's local time. The night is included, since the homes then buy back what they put off.
START, END = "2026-07-15T09:00", "2026-07-16T03:00"
TRUE_HOUSES = "true-houses.toml"
#: How the day differs from what the planner is told, beside the houses themselves.
WORLD = ("backtest.forecast_error=1.5", "backtest.sun_error=0.2")
DAYS, HOMES = 7, 60

#: The settings before the fit. If they steer by cohort, the tour is that of a thermostat programme.
SITE = "site.toml"

_LOGS = "logs"
_LOGS_FROM = "2026-07-07"

#: Puts files with these names and contents in a folder.
Writer = Callable[[Path, dict[str, bytes]], object]


@dataclass(frozen=True)
class Tour:
    fit: Fit
    case: Case
    result: Result
    report: Path
    commands: list[Command]
    """What a programme's cohorts were told."""
    settled: xr.Dataset | None
    """A programme's events, as `tclcore.settle` gives them."""


def _write_logs(folder: Path, write: Writer) -> list[Path]:
    """The logs, the weather and the meter of the true houses, left alone."""
    zone = load_settings(folder / SITE).site.timezone
    (houses,) = load_settings(folder / TRUE_HOUSES).fleet
    weather = synthetic_weather(parse_time(_LOGS_FROM, zone), DAYS, zone)
    with TemporaryDirectory() as scratch:
        files = write_synthetic_logs(Path(scratch), houses, weather, zone, HOMES)
        write(folder / _LOGS, {file.name: file.read_bytes() for file in files})
    return [folder / _LOGS / file.name for file in files]


def _fit(folder: Path, files: list[Path], write: Writer) -> Fit:
    """Of the true houses it is told only what an operator knows: their number, and what their customers allow."""
    (houses,) = load_settings(folder / TRUE_HOUSES).fleet
    logs, observed, meter = files
    settings = load_fit_settings(folder / SITE, [f"fleet.count={houses.count}"], weather=observed, meter=meter)
    fit = fit_logs([logs], settings)
    fleet = f"{fit.toml}max_offset = {houses.max_offset}\n"
    write(folder, {DEFAULT_FILE: (folder / SITE).read_bytes() + fleet.encode()})
    return fit


def _fit_programme(folder: Path, files: list[Path], write: Writer) -> Fit:
    """A programme has no meter, so the size of its machines is the one that its settings state."""
    logs, observed, _ = files
    zone = f"site.timezone={load_settings(folder / SITE).site.timezone}"
    fit = fit_logs([logs], load_fit_settings(None, [zone], weather=observed), site_file=folder / SITE)
    write(folder, {DEFAULT_FILE: with_fit(folder / SITE, fit).encode()})
    return fit


def run_tour(folder: Path, write: Writer, changes: Sequence[str] = (), stage: StageRunner = run_directly) -> Tour:
    """`changes` are to the day's settings and conditions, as for a backtest."""
    files = stage("logs", lambda: _write_logs(folder, write))
    site = load_settings(folder / SITE)
    programme = site.only_cohorts
    fit = stage("fit", lambda: (_fit_programme if programme else _fit)(folder, files, write))
    own = f"backtest.fleet.max_offset={site.fleet[0].max_offset}" if programme else "backtest.regulator=true"
    true_houses = json.dumps(str(folder / TRUE_HOUSES), ensure_ascii=False)
    world = [f"backtest.fleet={true_houses}", *WORLD, own, *changes]
    (case,) = prepare_cases([folder / DEFAULT_FILE], START, END, changes=world)
    result = stage("day", lambda: run_case(case, ProgressLog().look_at))
    result.require_plans()
    commands = commands_in_force(case.folder, case.window.start, case.window.end) if programme else []
    settled = None
    if programme and result.events:
        settled = stage("settle", lambda: settle(find_sources(case.settings, None, None, None)))
    page = folder.absolute() / "report.html"
    stage("report", lambda: write_report(gather_report(case.folder, case.window.start, case.window.end), page))
    return Tour(fit, case, result, page, commands, settled)
