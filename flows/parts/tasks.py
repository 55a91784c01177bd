"""The library's stages and log, as Prefect's tasks and log."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.states import Failed

from tclcore.errors import TclplanError
from tclcore.pipeline.stages import StageRunner, run_directly

_Result = TypeVar("_Result")

#: Wrapped around each task. The command line puts its progress lines here.
progress: ContextVar[StageRunner] = ContextVar("progress", default=run_directly)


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

    def emit(self, record: logging.LogRecord) -> None:
        self._log.log(record.levelno, "%s", record.getMessage())


@contextmanager
def library_log() -> Iterator[None]:
    """Copy what tclcore logs to the log of the present flow run."""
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
