import subprocess
import sys

import pytest

import tclcore
from tests.support.small_site import START, small_site

STRICT = ("validation.max_switching_ratio=0.01",)


def test_a_plan_is_archived_and_returned_as_its_file(tmp_path):
    settings = small_site(tmp_path)
    plan = tclcore.plan(settings, START)
    assert plan.status == "published"
    assert tclcore.open_archive(settings.archive.path).path.item() == plan.encoding["source"]


@pytest.mark.parametrize(("changes", "words"), [(STRICT, "rejected"), (("plan.time_limit_seconds=1e-9",), "limit")])
def test_a_run_that_publishes_nothing_raises(tmp_path, changes, words):
    with pytest.raises(tclcore.PlanError, match=rf"(?s){words}.*archived as"):
        tclcore.plan(small_site(tmp_path, *changes), START)


def test_a_rejected_what_if_is_returned(tmp_path):
    assert tclcore.plan(small_site(tmp_path, *STRICT), START, what_if=True).status == "rejected"


def test_the_library_loads_no_prefect():
    code = "import sys; from tclcore import *; print('prefect' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
