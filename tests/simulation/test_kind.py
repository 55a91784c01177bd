"""A new kind of device is one module, so long as nothing else asks which kind a group is."""

import re
from pathlib import Path

import tclcore


def test_only_the_settings_and_the_choice_of_kind_ask_whether_a_group_is_tanks():
    root = Path(tclcore.__file__).parent
    asking = {path for path in root.rglob("*.py") if re.search(r"\.volume\b", path.read_text(encoding="utf-8"))}
    assert {path for path in asking if path.parent.name != "settings"} == {root / "simulation" / "devices.py"}
