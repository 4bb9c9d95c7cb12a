"""Units of irradiance, and of energy over an interval."""

import re

#: For each unit, its factor to W/m² or to J/m², and whether it is such an energy an interval.
UNITS = {
    "W/m2": (1.0, False),
    "kW/m2": (1e3, False),
    "Wh/m2": (3600.0, True),
    "kWh/m2": (3.6e6, True),
    "J/m2": (1.0, True),
    "kJ/m2": (1e3, True),
    "MJ/m2": (1e6, True),
    "J/cm2": (1e4, True),
}


def unit_named(text: str) -> str | None:
    """The key of `UNITS` that the text spells, if any."""
    plain = re.sub(r"[\s^*·()\[\]]", "", text).replace("²", "2").replace("m-2", "/m2").lower()
    return next((unit for unit in UNITS if unit.lower() == plain), None)


def watts_per(unit: str, step_s: float) -> float:
    """The mean W/m² that one of the unit stands for, in readings that are `step_s` apart."""
    factor, is_energy = UNITS[unit_named(unit) or unit]
    return factor / step_s if is_energy else factor
