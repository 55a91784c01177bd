"""An upgrade in place leaves the compiled code of the version before."""

import os
import subprocess
import sys

KERNEL = """
from typing import NamedTuple
from tclcore.compiled import compiled

class {name}(NamedTuple):
    size: float

@compiled
def doubled(given):
    return 2 * given.size
"""


def test_a_cache_that_names_a_renamed_class_is_compiled_afresh(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    for name in ("Before", "After"):
        (tmp_path / "kernel.py").write_text(KERNEL.format(name=name))
        command = [sys.executable, "-c", f"import kernel; print(kernel.doubled(kernel.{name}(2.0)))"]
        assert subprocess.check_output(command, cwd=tmp_path, env=environment, text=True) == "4.0\n"
        assert list((tmp_path / "cache").rglob("*.nbi"))
