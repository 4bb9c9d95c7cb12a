"""The names of the ways to fit ramp classes, apart from the fitting, which is slow to import."""

from typing import Literal

Method = Literal["stable", "paper"]
