"""Calling a function in a process of its own, for C libraries that hang or crash on a damaged file."""

import faulthandler
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from typing import TypeVar

from tclcore.errors import InputError

_Result = TypeVar("_Result")

# Unlike multiprocessing, this does not import the caller's main script again.
_CHILD = "from tclcore.reader.isolation import _answer; _answer()"


def call_isolated(function: Callable[[], _Result], seconds: float) -> _Result:
    """The result of a picklable `function`, or its InputError. ChildProcessError if it gives neither in time."""
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", _CHILD, str(seconds + 5)],
            input=pickle.dumps(function),
            capture_output=True,
            timeout=seconds,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        )
    except subprocess.TimeoutExpired:
        raise ChildProcessError(f"reading did not end within {seconds:.0f} s") from None
    if child.returncode or not child.stdout:
        last = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ChildProcessError(f"reading ended with status {child.returncode} {last}".strip())
    result = pickle.loads(child.stdout)
    if isinstance(result, InputError):
        raise result
    return result


def _answer() -> None:
    # Ends this process even inside a C loop, should its parent have been killed meanwhile.
    faulthandler.dump_traceback_later(float(sys.argv[1]), exit=True)
    # Whatever a library prints must not mix with the answer.
    with os.fdopen(os.dup(1), "wb") as channel:
        os.dup2(2, 1)
        try:
            result = pickle.load(sys.stdin.buffer)()
        except InputError as error:
            result = error
        pickle.dump(result, channel)
