"""Tables I to VI of Dilger and de Oliveira (2024), published under CC BY, and ours beside them."""

from collections import defaultdict
from collections.abc import Callable

from .case import Case, run_case
from .ramps import DP_S, MEASURES, RR_S, Row, measures, over_seeds, seeded

_BASE = 1.11, 3.67, 2.80, 9.74
#: The table, the setting and its value; and ΔP mean and maximum in %, and RR mean and maximum in % a minute.
PUBLISHED = {
    ("I", "units", "1x1"): (4.65, 21.27, 8.82, 34.76),
    ("I", "units", "3x3"): (1.93, 7.30, 5.01, 15.35),
    ("I", "units", "5x5"): _BASE,
    ("II", "timescale", "5"): (0.30, 1.04, 3.58, 12.51),
    ("II", "timescale", "20"): (1.11, 3.67, 3.34, 11.02),
    ("II", "timescale", "60"): (2.80, 9.74, 2.80, 9.74),
    ("III", "coverage", "0.15"): (0.29, 1.82, 0.67, 3.42),
    ("III", "coverage", "0.3"): (0.59, 2.67, 1.42, 5.81),
    ("III", "coverage", "0.6"): _BASE,
    ("IV", "wind", "5"): (0.78, 2.61, 2.06, 6.73),
    ("IV", "wind", "7.5"): _BASE,
    ("IV", "wind", "10"): (1.50, 5.02, 3.76, 11.80),
    ("V", "irradiance", "400"): (0.46, 1.93, 1.19, 5.38),
    ("V", "irradiance", "710"): (0.81, 2.93, 2.02, 7.16),
    ("V", "irradiance", "1000"): _BASE,
    ("VI", "intensity", "0.2"): (0.76, 2.48, 1.91, 6.61),
    ("VI", "intensity", "0.3"): _BASE,
    ("VI", "intensity", "0.4"): (1.61, 5.24, 4.07, 14.07),
}


def paper_tables(base: Case, seeds: int, tick: Callable[[], None]) -> list[Row]:
    found = defaultdict(list)
    for case in seeded(base, seeds):
        powers = {}
        for key in PUBLISHED:
            _, flag, value = key
            varied = case if flag == "timescale" else case.changed(flag, value)
            if varied not in powers:
                powers[varied] = run_case(varied).power
            scales_s = (float(value),) * 2 if flag == "timescale" else (DP_S, RR_S)
            found[key].append(measures(powers[varied], varied.step, *scales_s))
        tick()
    return [
        dict(zip(("table", "setting", "value"), key, strict=True))
        | over_seeds(found[key])
        | {f"{name}_published": figure for name, figure in zip(MEASURES, published, strict=True)}
        for key, published in PUBLISHED.items()
    ]
