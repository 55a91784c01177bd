"""What commands print. Results go to standard output; progress, warnings and errors to standard error."""

import json
import logging
import math
import os
import re
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TextIO, TypeVar

import typer

from tclcore.errors import InputError

_Result = TypeVar("_Result")


def printable(text: object) -> str:
    """`text` without the control characters by which a name or a file could steer the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", str(text))


def abandon(stream: TextIO) -> None:
    """Discard what a broken stream still holds, which Python would try to flush once more as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say(text: object, label: str = "") -> None:
    """Print a remark that is not the command's result. A closed pipe or a full log must not cost a plan."""
    try:
        typer.echo(label + printable(text), err=True)
    except OSError:
        abandon(sys.stderr)


class Printed:
    """What the command has printed, so that a failure under --json can end with one JSON value and no more."""

    json = False
    error: str | None = None


def fail(error: object) -> None:
    Printed.error = str(error)
    say(error, typer.style("Error: ", fg="red", bold=True))


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if hasattr(value, "isoformat") else value


def print_json(value: Any) -> None:
    """Print one strict JSON value: NaN becomes null, and times and paths become text."""
    Printed.json = True
    typer.echo(json.dumps(_plain(value), indent=2, default=str))


def print_rows(rows: Iterable[tuple[str, object]]) -> None:
    """Print labels and values in two columns."""
    rows = list(rows)
    width = max(len(label) for label, _ in rows) + 2
    for label, value in rows:
        typer.echo(printable(label).ljust(width) + printable(value).replace("\n", "\n" + " " * width))


def write_output(path: Path, content: bytes) -> None:
    """Write a file that the user named."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def show_stage(name: str, stage: Callable[[], _Result], /) -> _Result:
    """A stage runner that prints a line as each stage ends."""
    started, verdict = time.perf_counter(), "failed"
    try:
        result = stage()
        verdict = "done"
        return result
    finally:
        say(f"{name:<9} {verdict:<6} {time.perf_counter() - started:6.2f} s")


class _Remarks(logging.Handler):
    """Prints each message once, though several stages may come upon the same damaged file."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if (gist := message.removeprefix("Skipped: ")) not in self._said:
            self._said.add(gist)
            say(f"Warning: {message}" if record.levelno >= logging.WARNING else message)


def show_warnings() -> None:
    """Print what the library logs."""
    library = logging.getLogger("tclcore")
    library.handlers = [handler for handler in library.handlers if not isinstance(handler, _Remarks)] + [_Remarks()]
    library.setLevel(logging.INFO)
    library.propagate = False
