import shutil

import pytest

from tests.released.record import HERE, VERSIONS


@pytest.fixture(params=VERSIONS)
def version(request):
    return request.param


@pytest.fixture
def site(version, tmp_path, monkeypatch):
    """A copy of the folder in which the release planned: its settings, its inputs and its archive."""
    monkeypatch.chdir(shutil.copytree(HERE / version / "site", tmp_path / "site"))
    return tmp_path / "site"
