"""Small JSON files that outlive a process, each holding one pydantic model."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ValidationError

from tclcore.archive.atomic import cannot_write, replacing
from tclcore.archive.store import locked
from tclcore.errors import ArchiveError

logger = logging.getLogger(__name__)

_Model = TypeVar("_Model", bound=BaseModel)


class DamagedError(ArchiveError):
    """The file can be read, but does not hold what it should."""


def read_state(path: Path, model: type[_Model]) -> _Model:
    """What the file holds, or the model's defaults if there is no file."""
    try:
        return model.model_validate_json(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return model()
    except OSError as error:
        raise ArchiveError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    except ValidationError:
        raise DamagedError(f"{path} is damaged. Restore it from a backup, or remove it.") from None


def recover_state(path: Path, model: type[_Model]) -> _Model:
    """As `read_state`, for the file's writer, which must go on: a damaged file is set aside with a warning."""
    try:
        return read_state(path, model)
    except DamagedError:
        aside = path.with_suffix(".damaged")
    try:
        path.replace(aside)
    except OSError as error:
        raise cannot_write(aside, error) from None
    logger.warning("%s is damaged, and is begun afresh. The old one is now %s.", path, aside.name)
    return model()


def write_state(path: Path, state: BaseModel) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None
    with replacing(path) as draft:
        draft.write_text(state.model_dump_json(), encoding="utf-8")


@contextmanager
def updating(path: Path, model: type[_Model]) -> Iterator[_Model]:
    """The file's content, to be changed in place while other writers wait. It is saved even if the block fails."""
    with locked(path.parent, path.stem):
        state = recover_state(path, model)
        before = state.model_dump_json()
        try:
            yield state
        finally:
            if state.model_dump_json() != before:
                write_state(path, state)
