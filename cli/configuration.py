"""Reading a configuration, together with the settings of every source and the kinds of alert."""

from pathlib import Path

from ..data import config as base
from ..data.config import Config
from ..stream.alerts.kinds import KINDS
from ..stream.sources.registry import SOURCES


def load_config(path: Path) -> Config:
    return parse_config(base.read_text(path), path)


def parse_config(text: str, path: Path) -> Config:
    config = base.parse(text, path, [source.settings for source in SOURCES if source.settings], list(KINDS))
    for source in SOURCES:
        source.check(config)
    return config
