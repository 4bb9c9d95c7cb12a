"""Version numbers of stored things, and upgrading those of an earlier version as they are read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from .errors import StoreError

Stored = TypeVar("Stored")


def check_format(what: object, found: int, supported: int) -> None:
    if found > supported:
        raise StoreError(
            f"{what} has format {found}, newer than the {supported} that this rampwatch reads; "
            "it is untouched, so upgrade rampwatch"
        )


@dataclass(frozen=True)
class Format(Generic[Stored]):
    """One kind of stored thing. The first of `steps` turns format 1 into format 2 in place, and so on."""

    steps: Sequence[Callable[[Stored], None]]

    @property
    def version(self) -> int:
        """The format that is written."""
        return len(self.steps) + 1

    def upgrade(self, stored: Stored, found: int, what: object) -> Stored:
        """Bring something of format `found` up to date. `what` names it if it is too new to read."""
        check_format(what, found, self.version)
        if found < 1:
            raise ValueError(f"there is no format {found}")
        for step in self.steps[found - 1 :]:
            step(stored)
        return stored


def upgraded_document(document: object, format_: Format[dict[str, object]], what: object) -> dict[str, object]:
    """Upgrade decoded JSON or MessagePack that has its version in the field `format`."""
    if not isinstance(document, dict) or not isinstance(found := document.get("format", 1), int):
        raise ValueError("it is not an object with a format number")
    return format_.upgrade(document, found, what) | {"format": format_.version}
