"""Average-linkage clustering in one dimension."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, compiled


def cluster_boundaries(values: ArrayLike, clusters: int = 4) -> Floats:
    """The points that separate average-linkage clusters, each midway between two neighbouring values.

    In one dimension such clusters are intervals, and their distance is the gap between their means. So only
    neighbours ever merge, and after a sort the whole tree takes linear time and memory.

    Raises:
        ValueError: If a value is not finite, or fewer values are distinct than clusters are asked for.
    """
    distinct, counts = np.unique(np.asarray(values, dtype=np.float64), return_counts=True)
    if not np.isfinite(distinct).all():
        raise ValueError("cannot cluster missing or infinite values")
    if not 2 <= clusters <= len(distinct):
        raise ValueError(f"cannot make {clusters} clusters from {len(distinct)} distinct values")
    heights = _merge_heights(distinct, counts)
    cuts = np.sort(np.argpartition(-heights, clusters - 2)[: clusters - 1])
    return np.asarray((distinct[:-1][cuts] + distinct[1:][cuts]) / 2)


@compiled
def _merge_heights(values: Floats, counts: Ints) -> Floats:
    """For each pair of neighbouring values, the distance at which their clusters merge.

    This is the nearest-neighbour chain. Clusters in `[0, chain)` lie ever closer together, and those in
    `[waiting, n)` are still to be looked at.
    """
    n = len(values)
    mean, size, first = values.copy(), counts.astype(np.float64), np.arange(n)
    heights = np.empty(n - 1)
    chain = waiting = 0
    while waiting < n or chain > 1:
        left, right = chain - 2, chain - 1
        if chain > 1 and (waiting == n or mean[right] - mean[left] <= mean[waiting] - mean[right]):
            heights[first[right] - 1] = mean[right] - mean[left]
            total = size[left] + size[right]
            merged = (mean[left] * size[left] + mean[right] * size[right]) / total
            chain -= 2
            waiting -= 1
            mean[waiting], size[waiting], first[waiting] = merged, total, first[left]
        else:
            mean[chain], size[chain], first[chain] = mean[waiting], size[waiting], first[waiting]
            chain += 1
            waiting += 1
    return heights
