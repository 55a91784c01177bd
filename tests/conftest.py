"""What every test shares: no analytics, no keys, and none of the user's own Prefect settings."""

import os
import shutil
import tempfile

import pytest

# Prefect reads its settings on import, which is before any fixture runs.
for _name in [name for name in os.environ if name.startswith(("PREFECT_", "OPEN_METEO_", "TCLPLAN_"))]:
    del os.environ[_name]
_PREFECT_HOME = tempfile.mkdtemp(prefix="tclplan-tests-")
os.environ.update(PREFECT_HOME=_PREFECT_HOME, PREFECT_SERVER_ANALYTICS_ENABLED="false", DO_NOT_TRACK="1")


def pytest_unconfigure(config: pytest.Config) -> None:
    shutil.rmtree(_PREFECT_HOME, ignore_errors=True)
