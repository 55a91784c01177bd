import pytest

from tclcore.errors import InputError
from tclcore.settings.fleet import DeviceGroup
from tests.support.fleets import planned, quick_settings, scattered


@pytest.mark.parametrize(
    ("changes", "plan", "words"),
    [
        ({"noise": 3}, {"bins": 1000, "horizon_minutes": 3600}, r"GB.*\n.*plan\.bins"),
        ({"lockout_minutes": 60}, {"step_seconds": 1, "solver": "clarabel"}, r'states.*\n.*"sweep"'),
        ({}, {"step_seconds": 1, "solver": "clarabel", "model": "paper"}, r"states.*\n.*plan\.step_seconds"),
    ],
)
def test_a_model_too_large_for_memory_is_refused_with_a_remedy(changes, plan, words):
    group = DeviceGroup(**changes)
    with pytest.raises(InputError, match=words):
        planned(quick_settings([group], **plan), states=(scattered(group, 10),))
