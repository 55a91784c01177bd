"""The steps of the tour, in a folder that holds its example inputs."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from tclcore.analysis.report.content import gather_report
from tclcore.analysis.report.page import write_report
from tclcore.errors import TclplanError
from tclcore.pipeline.clock import parse_time
from tclcore.planning.stages import StageRunner, run_directly
from tclcore.settings.loading import DEFAULT_FILE, load_settings
from tclcore.settings.logs import load_fit_settings
from tclcore.studies.backtest.cases import Case, prepare_cases
from tclcore.studies.backtest.loop import run_case
from tclcore.studies.backtest.progress import ProgressLog
from tclcore.studies.backtest.results import Result
from tclcore.studies.fitting.chain import fit_logs
from tclcore.studies.fitting.result import Fit
from tclcore.studies.fitting.synthetic import synthetic_weather, write_synthetic_logs

#: In the site's local time. The night is included, since the homes then buy back what they put off.
START, END = "2026-07-15T09:00", "2026-07-16T03:00"
TRUE_HOUSES = "true-houses.toml"
#: How the day differs from what the planner is told, beside the houses themselves.
WORLD = ("backtest.forecast_error=1.5", "backtest.sun_error=0.2")
DAYS, HOMES = 7, 60

_SITE, _LOGS, _LOGS_FROM = "site.toml", "logs", "2026-07-07"

#: Puts files with these names and contents in a folder.
Writer = Callable[[Path, dict[str, bytes]], object]


@dataclass(frozen=True)
class Tour:
    fit: Fit
    case: Case
    result: Result
    report: Path


def _record(folder: Path, write: Writer) -> list[Path]:
    """The logs, the weather and the meter of the true houses, left alone."""
    zone, (houses,) = load_settings(folder / _SITE).site.timezone, load_settings(folder / TRUE_HOUSES).fleet
    weather = synthetic_weather(parse_time(_LOGS_FROM, zone), DAYS, zone)
    with TemporaryDirectory() as scratch:
        files = write_synthetic_logs(Path(scratch), houses, weather, zone, HOMES)
        write(folder / _LOGS, {file.name: file.read_bytes() for file in files})
    return [folder / _LOGS / file.name for file in files]


def _fit(folder: Path, files: list[Path], write: Writer) -> Fit:
    """Of the true houses it is told only what an operator knows: their number, and what their customers allow."""
    (houses,), (logs, observed, meter) = load_settings(folder / TRUE_HOUSES).fleet, files
    told = [f"weather.path={_quoted(observed)}", f"meter.path={_quoted(meter)}", f"fleet.count={houses.count}"]
    fit = fit_logs([logs], load_fit_settings(folder / _SITE, told))
    fleet = f"{fit.toml}max_offset = {houses.max_offset}\n"
    write(folder, {DEFAULT_FILE: (folder / _SITE).read_bytes() + fleet.encode()})
    return fit


def _quoted(path: Path) -> str:
    return json.dumps(str(path), ensure_ascii=False)


def run_tour(folder: Path, write: Writer, changes: Sequence[str] = (), stage: StageRunner = run_directly) -> Tour:
    """`changes` are to the day's settings and conditions, as for a backtest."""
    files = stage("logs", lambda: _record(folder, write))
    fit = stage("fit", lambda: _fit(folder, files, write))
    world = [f"backtest.fleet={_quoted(folder / TRUE_HOUSES)}", *WORLD, "backtest.regulator=true", *changes]
    (case,) = prepare_cases([folder / DEFAULT_FILE], START, END, changes=world)
    result = stage("day", lambda: run_case(case, ProgressLog().look_at))
    if "tracking_error" not in result.scores:
        raise TclplanError(f"No run published a plan. `tclplan list --archive {case.folder}` says why.")
    page = folder.absolute() / "report.html"
    stage("report", lambda: write_report(gather_report(case.folder, case.window.start, case.window.end), page))
    return Tour(fit, case, result, page)
