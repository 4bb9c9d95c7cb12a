"""The names of the methods that fit ramp classes. They have their own module because the fitting is slow to import."""

from typing import Literal

Method = Literal["stable", "paper"]
