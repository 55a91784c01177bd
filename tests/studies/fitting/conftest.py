import pytest

from tests.support.logged_homes import HEATED, Truth, run_homes


@pytest.fixture(scope="session")
def cooled():
    return run_homes(Truth())


@pytest.fixture(scope="session")
def heated():
    return run_homes(HEATED, seed=1)


@pytest.fixture(autouse=True)
def _in_an_empty_folder_with_few_houses(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for bound in ("_LEAST_HOUSES", "_MOST_HOUSES"):
        monkeypatch.setattr(f"tclcore.estimation.fit.calibration.{bound}", 512)
