"""Plan a fleet of thermostatically controlled loads as a battery.

The names in `__all__` are the public API. Every module below this one is private, and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tclcore.errors import ArchiveError, InputError, PlanError, ServiceError, SolverError, TclplanError

if TYPE_CHECKING:
    from tclcore.analysis.history.datasets import open_archive, open_timeline
    from tclcore.analysis.history.measurements import score
    from tclcore.api import backtest, fit, flexibility, plan, settle
    from tclcore.control.regulation.regulator import Regulator
    from tclcore.settings.loading import load_settings
    from tclcore.settings.root import Settings
    from tclcore.studies.rerun import rerun

__all__ = [
    "ArchiveError",
    "InputError",
    "PlanError",
    "Regulator",
    "ServiceError",
    "Settings",
    "SolverError",
    "TclplanError",
    "backtest",
    "fit",
    "flexibility",
    "load_settings",
    "open_archive",
    "open_timeline",
    "plan",
    "rerun",
    "score",
    "settle",
]

# Each is imported on first use, so that the command line can import this package and still answer at once.
_HOMES = {
    "Regulator": "control.regulation.regulator",
    "Settings": "settings.root",
    "backtest": "api",
    "fit": "api",
    "flexibility": "api",
    "load_settings": "settings.loading",
    "open_archive": "analysis.history.datasets",
    "open_timeline": "analysis.history.datasets",
    "plan": "api",
    "rerun": "studies.rerun",
    "score": "analysis.history.measurements",
    "settle": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tclcore' has no attribute {name!r}")
    return getattr(import_module(f"tclcore.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
