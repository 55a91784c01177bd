"""What was understood of a source, for a person to check."""

from dataclasses import dataclass, field


@dataclass
class Reading:
    """Filled in by each step of reading; `str` gives the text that `tclplan inputs` shows."""

    origin: str
    """The file's path, or the address without its query."""
    section: str
    """The table of the settings that governs this source."""
    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def note(self, topic: str, fact: str) -> None:
        self.facts[topic] = fact

    def warn(self, warning: str) -> None:
        self.warnings.append(f"{self.origin}: {warning}")

    def __str__(self) -> str:
        facts = (f"  {topic:<12}{fact}" for topic, fact in self.facts.items())
        return "\n".join([f"{self.section}: {self.origin}", *facts])
