"""Average linkage in one dimension against scikit-learn's, on |z| of 20,000 ramps."""

import time
import timeit

import numpy as np
from sklearn.cluster import AgglomerativeClustering
from sklearn.metrics import adjusted_rand_score

from rampwatch.models import cluster_boundaries

from .common import report, variable_day

POINTS, DRAWS = 20_000, 3


def main():
    sizes = np.abs(np.diff(variable_day().ghi, axis=0)).ravel()
    sizes = sizes[sizes > 0]
    rng, ours_s, theirs_s, same = np.random.default_rng(0), 0.0, 0.0, []
    cluster_boundaries(np.arange(9.0))
    for _ in range(DRAWS):
        # Undoing the logger's rounding leaves no ties: those would be quicker for us, and have no one right tree.
        drawn = rng.choice(sizes, POINTS, replace=False) + rng.uniform(-0.05, 0.05, POINTS)
        z = np.abs((drawn - sizes.mean()) / sizes.std(ddof=1))
        began = time.perf_counter()
        theirs = AgglomerativeClustering(4, linkage="average").fit_predict(z[:, None])
        theirs_s += (time.perf_counter() - began) / DRAWS
        ours_s += timeit.timeit(lambda z=z: np.digitize(z, cluster_boundaries(z)), number=20) / 20 / DRAWS
        same.append(adjusted_rand_score(theirs, np.digitize(z, cluster_boundaries(z))) == 1)
    print(
        f"Ours: {ours_s * 1000:.2f} ms. scikit-learn: {theirs_s:.1f} s. Same partition in {sum(same)} of {DRAWS} draws."
    )
    return [all(same), report("Speed-up", theirs_s / ours_s, at_least=500, unit="x")]
