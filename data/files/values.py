"""Numbers in text, and their units."""

import numpy as np
import pandas as pd

from ...models._arrays import Bools, Floats

_MISSING = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", "--")
_PLAIN_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
# Irradiance has four digits at most, so only this form can hold a thousands separator and nothing else.
_EITHER_WAY = r"[+-]?[1-9][.,]\d{3}"


class NumberReader:
    """Reads a file's numbers, and learns its decimal mark from those that can be read only one way."""

    def __init__(self, delimiter: str) -> None:
        self._decimal_mark = "." if delimiter == "," else None

    def read(self, text: pd.Series) -> tuple[Floats, Bools]:
        """The numbers, NaN where missing or unreadable; and which were unreadable."""
        text = text.str.strip().str.replace("^([+-]?\\d)[ \u00a0\u202f'](\\d{3})", r"\1\2", regex=True)
        if self._decimal_mark != "." or text.str.contains(",", regex=False).any():
            text = self._with_decimal_points(text)
        plain = text.str.fullmatch(_PLAIN_NUMBER).to_numpy(bool)
        values = np.full(len(text), np.nan)
        values[plain] = text[plain].astype(np.float64)
        unreadable = ~plain
        unreadable[~plain] = ~text[~plain].str.lower().isin(_MISSING)
        return values, unreadable

    def _with_decimal_points(self, text: pd.Series) -> pd.Series:
        either_way = text.str.fullmatch(_EITHER_WAY)
        comma = text.str.fullmatch(r"[+-]?(\d\.\d{3}|\d*),\d+([eE][+-]?\d+)?") & ~either_way
        point = text.str.fullmatch(r"[+-]?(\d,\d{3}|\d*)\.\d+") & ~either_way
        if comma.any() != point.any():
            self._decimal_mark = "," if comma.any() else "."
        if self._decimal_mark == ",":
            comma |= either_way
        elif self._decimal_mark == ".":
            point |= either_way
        text = text.mask(point, text.str.replace(",", "", regex=False))
        return text.mask(comma, text.str.replace(".", "", regex=False).str.replace(",", ".", regex=False))
