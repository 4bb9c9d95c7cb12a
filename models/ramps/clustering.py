"""The papers' checks on their clusters: silhouette scores for ramps, and k-means for days.

A day is a point with two coordinates: its daily clear-sky index (DCI) and its normalised daily aggregate ramp rate
(nDARR).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.stats import chi2_contingency
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.metrics import silhouette_score

from .._arrays import Floats, Ints
from .scoring import CLASS_NAMES

SKY_CLUSTERS = 5
#: Silhouettes are scored on a sample of this size, because they need the distance between every pair of points.
SILHOUETTE_SAMPLE = 1500
_MOST_CLUSTERS = 10
_STARTS = 4
_DCI_COLUMN = 0


def silhouettes(magnitudes: Floats) -> dict[tuple[str, str], float]:
    """Score each way to split ramps into four clusters.

    This is equation 5 and Table 1 of Benavides Cesar and Perpiñán-Lamigueiro (2025), on a seeded sample.

    Args:
        magnitudes: The |z| of the extreme days' ramps, in standard deviations.

    Returns:
        The mean silhouette score, from -1 to 1, by linkage and metric. Higher means better separated.

    Raises:
        ValueError: If there are fewer than five distinct values.

    Example:
        In four tight pairs, each point is 0.1 from its partner and about 10 from the next pair.

        >>> scores = silhouettes(np.array([0, 0.1, 10, 10.1, 20, 20.1, 30, 30.1]))
        >>> round(scores["average", "euclidean"], 2)
        0.99
    """
    sample = np.random.default_rng(0).choice(magnitudes, min(len(magnitudes), SILHOUETTE_SAMPLE), replace=False)
    points = sample[:, None]
    if len(np.unique(points)) <= len(CLASS_NAMES):
        raise ValueError("the extreme days hold too few sizes of ramp")
    distances, scores = np.abs(points - points.T), {}
    for linkage in ("ward", "complete", "average", "single"):
        for metric in ("euclidean",) if linkage == "ward" else ("euclidean", "manhattan"):
            labels = AgglomerativeClustering(len(CLASS_NAMES), linkage=linkage, metric=metric).fit_predict(points)
            scores[linkage, metric] = float(silhouette_score(distances, labels, metric="precomputed"))
    return scores


@dataclass(frozen=True)
class Clusters:
    """The result of `k_means`.

    Attributes:
        centres: A row of DCI and nDARR for each cluster, highest DCI first.
        labels: Each point's cluster, as an index into `centres`.
        wcss: The within-cluster sum of squares.
    """

    centres: Floats
    labels: Ints
    wcss: float


def k_means(points: Floats, count: int = SKY_CLUSTERS) -> Clusters:
    """Cluster days by k-means, as in section 3 and Figure 2 of Poddar, Kay and Boland (2024).

    Args:
        points: A row of DCI and nDARR for each day. Neither has a unit.
        count: The number of clusters. The paper takes five.

    Returns:
        The clusters, clearest first.

    Raises:
        ValueError: If there are fewer distinct points than clusters.

    Example:
        >>> clusters = k_means(np.array([[0.2, 0.1], [0.4, 0.1], [0.9, 0.2], [0.9, 0.4]]), count=2)
        >>> clusters.centres.round(2).tolist(), clusters.labels.tolist()
        ([[0.9, 0.3], [0.3, 0.1]], [1, 1, 0, 0])
    """
    if len(np.unique(points, axis=0)) < count:
        raise ValueError(f"there are fewer than {count} different days")
    fit = KMeans(count, n_init=_STARTS, random_state=0).fit(points)
    order = np.argsort(-fit.cluster_centers_[:, _DCI_COLUMN])
    return Clusters(fit.cluster_centers_[order], np.argsort(order)[fit.labels_], float(fit.inertia_))


def elbow(points: Floats) -> dict[int, float]:
    """Compute the elbow curve: Figure 1 of Poddar, Kay and Boland (2024).

    Args:
        points: A row of DCI and nDARR for each day. Neither has a unit.

    Returns:
        The within-cluster sum of squares, by the number of clusters from 1 to at most 10.

    Example:
        >>> curve = elbow(np.array([[0.1, 0.0], [0.3, 0.0], [0.8, 0.0]]))
        >>> {count: round(wcss, 2) for count, wcss in curve.items()}
        {1: 0.26, 2: 0.02, 3: 0.0}
    """
    most = min(_MOST_CLUSTERS, len(np.unique(points, axis=0)))
    return {count: k_means(points, count).wcss for count in range(1, most + 1)}


def split_test(points: Floats, day: Ints) -> tuple[float, float]:
    """Test whether a random two thirds of the days and the other third give five clusters of like sizes.

    This is the chi-square test in section 3 and Table 2 of Poddar, Kay and Boland (2024). The handling of several
    sensors is ours: they are far from independent, so a day's points stay on one side and count as one.

    Args:
        points: A row of DCI and nDARR for each day and sensor. Neither has a unit.
        day: A number for each row that identifies its day.

    Returns:
        The chi-square statistic and its p-value. Under 0.05, the two parts differ.

    Example:
        Each of six days has a sensor in each of five clusters, so the two parts agree exactly.

        >>> points = np.tile([[1.0, 0.1], [0.8, 0.4], [0.6, 0.8], [0.5, 0.4], [0.2, 0.1]], (6, 1))
        >>> [round(value, 3) for value in split_test(points, day=np.repeat(np.arange(6), 5))]
        [0.0, 1.0]
    """
    days = np.random.default_rng(0).permutation(np.unique(day))
    training = np.isin(day, days[: len(days) * 2 // 3])
    larger, smaller = k_means(points[training]), k_means(points[~training])
    _, match = linear_sum_assignment(cdist(larger.centres, smaller.centres))
    sizes = np.array([np.bincount(larger.labels), np.bincount(smaller.labels)[match]]) * len(days) / len(day)
    result = chi2_contingency(sizes)
    return float(result.statistic), float(result.pvalue)
