"""What a run gives the sources of measurements, for them to read their own."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from tclcore.errors import InputError, ServiceError
from tclcore.pipeline.outcome import Notes
from tclcore.pipeline.past import Past
from tclcore.pipeline.sources import Sources
from tclcore.settings.root import Settings
from tclcore.window import Window


@dataclass(frozen=True)
class RunContext:
    settings: Settings
    window: Window
    """With as much look-ahead as the inputs cover."""
    readers: Sources
    past: Past
    notes: Notes
    """Takes the plan's warnings and attributes."""
    unattended: bool

    @contextmanager
    def warning_on_failure(self, consequence: str) -> Iterator[None]:
        """For reading measurements that a plan can do without. The warning is `consequence` and then the error."""
        try:
            yield
        except (InputError, ServiceError, OSError) as error:
            self.notes.warn([f"{consequence} {error}"])
