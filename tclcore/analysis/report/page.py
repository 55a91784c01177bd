"""The report as one HTML file, with its script and data inside."""

import json
from contextlib import suppress
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import plotly.graph_objects as go
from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from tclcore.analysis.display import Degrees, one_line
from tclcore.analysis.report import answer, tables
from tclcore.analysis.report.content import Report
from tclcore.analysis.report.distributions import GroupDistributions
from tclcore.analysis.report.plots import Plots
from tclcore.archive.atomic import cannot_write, replacing
from tclcore.archive.paths import safe_name
from tclcore.errors import ArchiveError, InputError
from tclcore.fleet.physics import OFF, ON

_TEMPLATES = Environment(
    loader=PackageLoader("tclcore.analysis.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


class _Plot(NamedTuple):
    heading: str
    caption: str
    figure: dict[str, Any]


def _plot(heading: str, figure: go.Figure, *caption: str) -> _Plot:
    return _Plot(heading, " ".join(filter(None, caption)), json.loads(figure.to_json()))


def _averaging(report: Report, steps: int) -> str:
    return f"Shown as means of {steps * report.series.attrs['step_seconds'] / 60:g} min." if steps > 1 else ""


def _fleet_plots(report: Report, plots: Plots) -> list[_Plot]:
    means = _averaging(report, plots.steps_a_point)
    houses = any(group.houses for group in report.distributions.groups.values())
    baseline = "is the plans' estimate of the power with no plan" if houses else "holds every device at its setpoint"
    shown = [_plot("Power", plots.power(), f"The baseline {baseline}.", means)]
    if "price" in report.figures:
        shown.append(
            _plot("Price", plots.price(), report.fleet.currency and f"Prices are in {report.fleet.currency}.", means)
        )
    if report.metered:
        definition = (
            "For each half hour, 1 − mean|delivered − planned| / mean|planned|, on deviations from the baseline. "
            "It is not any market's official score. Bars are cut off at −1."
        )
        shown.append(_plot("Precision", plots.precision(), definition))
    if (weather := plots.weather()).data:
        shown.append(_plot("Weather", weather, means))
    return shown


def _group_plots(report: Report, plots: Plots, group: GroupDistributions) -> list[_Plot]:
    lines, means = (_averaging(report, steps) for steps in (plots.steps_a_point, report.distributions.steps_a_column))
    own = "Each device is shown by its place in its own band, which its setpoint and the offset move." * group.houses
    shown = []
    if (offsets := plots.offsets(group.name)).data:
        shown.append(_plot("Offset and comfort", offsets, lines))
    if group.name in report.regulation.tilt:
        meaning = "What the regulator added to the log-odds of switching on. Gaps are where it was not running."
        shown.append(_plot("Tilt", plots.tilt(group.name), meaning, lines))
    shown.append(
        _plot("Temperatures", plots.temperatures(group), "Simulated. The outer rows hold all beyond.", own, means)
    )
    if group.policy.any():
        shown.append(_plot("Policy: chance of switching on", plots.policy(group, OFF), means))
        shown.append(_plot("Policy: chance of switching off", plots.policy(group, ON), means))
    return [*shown, _plot("Time between switches", plots.gaps(group), "Simulated. The last minute holds all longer.")]


def _limits(group: GroupDistributions, degrees: Degrees) -> str:
    band = f"{degrees.temperature(group.band[0]):.4g} to {degrees.text(group.band[1], '.4g')}"
    return f"band {band}, lockout {group.lockout_minutes:g} min"


def _groups(report: Report, plots: Plots) -> list[dict[str, Any]]:
    return [
        {
            "name": one_line(group.name),
            "limits": _limits(group, report.fleet.degrees),
            "flexibility": group.flexibility[0] if len(set(group.flexibility)) == 1 else "",
            "plots": _group_plots(report, plots, group),
        }
        for group in report.distributions.groups.values()
        if group.steps.any()
    ]


def render(report: Report) -> bytes:
    """The page, in UTF-8."""
    plots = Plots(report)
    page = _TEMPLATES.get_template("report.html").render(
        title=answer.title(report),
        answer=answer.answer(report),
        failures=tables.failures(report),
        events=tables.events(report),
        remarks=tables.remarks(report),
        plots=_fleet_plots(report, plots) if report.shown else [],
        groups=_groups(report, plots),
        attributions=answer.attributions(report),
        version=version("tclplan"),
        plotly=get_plotlyjs() if report.shown else "",
    )
    return page.encode(errors="replace")


def _new_file(report: Report, folder: Path) -> Path:
    """An empty file named for the site and the span. An earlier report stays, since its run links to it."""
    selection = report.selection
    stem = f"{safe_name(selection.site)}-{selection.start:%Y%m%dT%H%MZ}-{selection.end:%Y%m%dT%H%MZ}"
    for revision in count(1):
        path = folder / (f"{stem}-r{revision}.html" if revision > 1 else f"{stem}.html")
        with suppress(FileExistsError):
            path.touch(exist_ok=False)
            break
    return path


def write_report(report: Report, target: Path, *, is_folder: bool = False) -> Path:
    """Write the page to the file `target`, or to a new file if that is a folder or is to be one."""
    path, is_folder = target, is_folder or target.is_dir()
    if not is_folder and path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"The report is a web page, so {path} will not do. Give a name that ends in .html.")
    page = render(report)
    try:
        (target if is_folder else target.parent).mkdir(parents=True, exist_ok=True)
        path = _new_file(report, target) if is_folder else target
        with replacing(path) as draft:
            draft.write_bytes(page)
    except OSError as error:
        raise InputError(str(cannot_write(path, error))) from None
    except ArchiveError as error:
        if is_folder:
            path.unlink(missing_ok=True)
        raise InputError(str(error)) from None
    return path
