"""The formats of an engine's snapshot, on disk and in Kafka alike.

State is restored by name onto its defaults, so a new array or field needs no step. A step is needed when one is
renamed, or changes its shape or meaning.
"""

from dataclasses import dataclass
from typing import Any

from ....models._arrays import Records
from ...formats import Format


@dataclass
class StoredSnapshot:
    """What a step changes in place: the snapshot's JSON description, and its arrays by name."""

    layout: dict[str, Any]
    arrays: dict[str, Records]


SNAPSHOT_FORMAT = Format[StoredSnapshot](steps=[])
