"""The library's stages and log, as Prefect's tasks and log."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Failed

from tclcore.errors import TclplanError
from tclcore.planning.stages import StageRunner, run_directly

_Result = TypeVar("_Result")

#: Wrapped around each task. The command line puts its progress lines here.
progress: ContextVar[StageRunner] = ContextVar("progress", default=run_directly)


def _name_the_stage(record: logging.LogRecord) -> bool:
    """Prefect ends the log of every task with the same words, and a run's page shows them side by side."""
    ending = re.match(r"Finished in state (\w+)", str(record.msg))
    if ending and (stage := getattr(record, "task_run_name", None)):
        record.msg, record.args = f"{stage}: {ending[1].lower()}", ()
    return True


logging.getLogger("prefect.task_runs").addFilter(_name_the_stage)


def run_as_task(name: str, stage: Callable[[], _Result], /) -> _Result:
    """Run one stage as a task. Its result stays in this process, where Prefect neither stores nor searches it."""
    results: list[_Result] = []
    errors: list[TclplanError] = []

    @task(name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
    def stage_task() -> Any:
        try:
            results.append(stage())
        except TclplanError as error:
            # Raised, it would bury a message meant for people under a traceback.
            errors.append(error)
            return Failed(message=str(error))
        return None

    def run() -> _Result:
        state = stage_task(return_state=True)
        if errors:
            raise errors[0]
        state.result()
        return results[0]

    return progress.get()(name, run)


class _ToRunLog(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._log = get_run_logger()
        self._warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._warned:
            self._log.log(record.levelno, "%s", message)
        if record.levelno >= logging.WARNING:
            self._warned.add(message)


@contextmanager
def library_log() -> Iterator[None]:
    """Copy what tclcore logs to the log of the present flow run, each warning once."""
    library, handler = logging.getLogger("tclcore"), _ToRunLog()
    level, propagate = library.level, library.propagate
    library.addHandler(handler)
    library.setLevel(logging.INFO)
    library.propagate = False
    try:
        yield
    finally:
        library.removeHandler(handler)
        library.setLevel(level)
        library.propagate = propagate
