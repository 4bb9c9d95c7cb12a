"""Tables I to VI of Dilger and de Oliveira (2024), published under CC BY, and ours beside them.

The size of a unit was chosen to match these tables, so agreement in magnitude is partly a fit.
"""

from collections import defaultdict
from collections.abc import Callable

from .case import Case, run_case
from .ramps import DP_S, MEASURES, RR_S, Row, measures, over_seeds, seeded

_BASE = 1.11, 3.67, 2.80, 9.74
#: By table, setting and value: the figures in the order of `MEASURES`, with ΔP in % and RR in % a minute.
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


def paper_tables(base: Case, seeds: int, on_seed: Callable[[], None]) -> list[Row]:
    """A row for each published one, with our means over the seeds beside the paper's figures."""
    by_seed = defaultdict(list)
    for case in seeded(base, seeds):
        powers = {}
        for table, setting, value in PUBLISHED:
            if setting == "timescale":
                varied, dp_s, rr_s = case, float(value), float(value)
            else:
                varied, dp_s, rr_s = case.changed(setting, value), DP_S, RR_S
            if varied not in powers:
                powers[varied] = run_case(varied).power
            by_seed[table, setting, value].append(measures(powers[varied], varied.step, dp_s, rr_s))
        on_seed()
    return [
        {"table": table, "setting": setting, "value": value}
        | over_seeds(by_seed[table, setting, value])
        | {f"{name}_published": figure for name, figure in zip(MEASURES, published, strict=True)}
        for (table, setting, value), published in PUBLISHED.items()
    ]
