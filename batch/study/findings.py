"""What a study has found, as tables of plain rows. JSON, CSV, the terminal and the report all show these."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from ...models.ramps.ibedi import DegenerateFitError

Row = dict[str, Any]


class UnsupportedError(Exception):
    """The data cannot support an analysis. The text says why."""


@dataclass
class Findings:
    """One paper's analyses.

    Attributes:
        skipped: For each that the data cannot support, why.
        drawn: Long series, which only the report needs.
    """

    facts: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, list[Row]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    drawn: dict[str, Any] = field(default_factory=dict)

    @contextmanager
    def attempt(self, analysis: str) -> Iterator[None]:
        try:
            yield
        except (UnsupportedError, DegenerateFitError) as error:
            self.skipped[analysis] = str(error)

    def as_json(self) -> dict[str, Any]:
        return self.facts | self.tables | {"warnings": self.warnings, "skipped": self.skipped}
