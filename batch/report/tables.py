"""Results formatted as text, which both the terminal and the reports show."""

from typing import NamedTuple


class Headline(NamedTuple):
    """A key figure, and the words that follow it."""

    number: str
    meaning: str


class TextTable(NamedTuple):
    titles: list[str]
    rows: list[list[str]]
