import shutil

import pytest

from tests.released.record import STORED


@pytest.fixture
def site(tmp_path):
    """A copy of the folder in which the release planned: its settings, its inputs and its archive."""
    return shutil.copytree(STORED / "site", tmp_path / "site")
