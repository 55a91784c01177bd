"""Fixtures that give an archive with a history of plans."""

import shutil
from typing import NamedTuple

import pytest

from tests.support.sites import make_history


class History(NamedTuple):
    folder: object
    outcomes: dict


@pytest.fixture(scope="session")
def history(tmp_path_factory):
    """Shared, so a test that changes it takes `own_folder` instead."""
    return History(*make_history(tmp_path_factory.mktemp("history")))


@pytest.fixture
def own_folder(history, tmp_path):
    return shutil.copytree(history.folder, tmp_path / "archive" / history.folder.name)
