"""The plant simulation against NumPy's normal numbers, and fast-forward selection against ScenarioReducer."""

import sys
import timeit

import numpy as np
from ScenarioReducer import Fast_forward

from rampwatch.models import fast_forward
from tests.support.processes import COMMAND

from .common import report, time_command

#: The base case's strip: 6,000 s at 7.5 m/s and the plant's own length, by the frame's width.
ROWS, COLUMNS = 45_000 + 1400, 2048
REDUCING = """
import numpy as np
from rampwatch.models import fast_forward
fast_forward(np.random.default_rng(0).random((10_000, 24)), np.full(10_000, 1e-4), 10)
"""


def simulation():
    random, piece = np.random.default_rng(0), np.empty((100, COLUMNS))
    numpy_s = min(timeit.repeat(lambda: random.standard_normal(out=piece), number=ROWS // 100, repeat=3))
    base = min((time_command([*COMMAND, "simulate"]) for _ in range(3)), key=lambda usage: usage.seconds)
    long = time_command([*COMMAND, "simulate", "--duration", 60_000])
    print(f"The whole command: {base.seconds:.2f} s; NumPy: {numpy_s:.2f} s")
    print(f"Ten times as long: {long.seconds:.1f} s, {long.peak_mb:.0f} MB")
    return [
        report("Ratio", base.seconds / numpy_s, at_most=4, unit="x"),
        report("Memory", base.peak_mb, at_most=1000, unit=" MB"),
        report("Memory for ten times the duration", long.peak_mb / base.peak_mb, at_most=1.05, unit="x"),
    ]


def reduction(count, norm):
    random = np.random.default_rng(0)
    days = random.beta(1.5, 0.8, (count, 1)) * 800 + random.uniform(0, 200, (count, 24))
    probability, columns, found = np.full(count, 1 / count), np.ascontiguousarray(days.T), {}
    calls = {
        "ours": lambda: days[fast_forward(days, probability, 10, norm).kept],
        "theirs": lambda: Fast_forward(columns, probability).reduce(norm, 10)[0].T,
    }
    ours_s, theirs_s = (
        min(timeit.repeat(lambda name=name: found.update({name: calls[name]()}), number=1, repeat=3000 // count + 1))
        for name in calls
    )
    same = np.array_equal(found["ours"], found["theirs"])
    print(f"{count:,} scenarios, {norm}-norm: {ours_s:.3f} s against {theirs_s:.3f} s; the same choice: {same}")
    return same and report("Speed-up", theirs_s / ours_s, at_least=2, unit="x")


def main():
    reducing = time_command([sys.executable, "-c", REDUCING])
    met = [*simulation(), report("Reducing 10,000", reducing.peak_mb, at_most=1000, unit=" MB")]
    return met + [reduction(count, norm) for count in (1000, 10_000) for norm in (1, 2, np.inf)]
