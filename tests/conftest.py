"""What every test shares: no analytics, no keys, and none of the user's own Prefect settings."""

import gc
import os
import shutil
import tempfile

import pytest

# Prefect reads its settings on import, which is before any fixture runs.
for _name in [name for name in os.environ if name.startswith(("PREFECT_", "OPEN_METEO_", "TCLPLAN_"))]:
    del os.environ[_name]
_PREFECT_HOME = tempfile.mkdtemp(prefix="tclplan-tests-")
os.environ.update(PREFECT_HOME=_PREFECT_HOME, PREFECT_SERVER_ANALYTICS_ENABLED="false", DO_NOT_TRACK="1")

pytest_plugins = ["tests.support.history_fixtures", "tests.support.reading_fixtures"]

# The longest files start first, so that no worker is left alone with one at the end.
_LONGEST = (
    "test_serve",
    "test_surface",
    "test_scenarios",
    "test_analysis_flows",
    "test_docs",
    "test_restart",
    "test_flex",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: _LONGEST.index(item.path.stem) if item.path.stem in _LONGEST else len(_LONGEST))
    # Every library is loaded by now, and the collector need not go through them again and again.
    gc.freeze()


def pytest_unconfigure(config: pytest.Config) -> None:
    shutil.rmtree(_PREFECT_HOME, ignore_errors=True)
