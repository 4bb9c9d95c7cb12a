"""Average-linkage clustering in one dimension."""

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Ints, compiled


def cluster_boundaries(values: ArrayLike, clusters: int = 4) -> Floats:
    """Find the points that separate average-linkage clusters in one dimension.

    This is the agglomerative clustering of Benavides Cesar and Perpiñán-Lamigueiro (2025), sections 2.3.1 and 4.1. The
    way that it is computed is ours. In one dimension the clusters are intervals, and the distance between two is the
    gap between their means. So only neighbours ever merge, and after a sort the whole tree takes linear time and
    memory.

    Args:
        values: The numbers to cluster, in any unit and order.
        clusters: How many clusters to make, at least 2.

    Returns:
        `clusters - 1` increasing boundaries in the unit of `values`, each midway between two neighbouring values.

    Raises:
        ValueError: If a value is not finite, or there are fewer distinct values than clusters.

    Example:
        >>> from rampwatch.models import cluster_boundaries
        >>> cluster_boundaries([1, 2, 3, 11, 12, 30], clusters=3).tolist()
        [7.0, 21.0]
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

    This is the nearest-neighbour chain algorithm. The gaps between the clusters in `[0, chain)` decrease, and the
    clusters in `[waiting, n)` have yet to join the chain.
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
