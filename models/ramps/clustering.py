"""The papers' checks on their own clusters: silhouettes for ramps, and k-means for days."""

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
#: Every linkage but the average one needs all pairs of points.
SILHOUETTE_SAMPLE = 1500
_MOST_CLUSTERS = 10
_STARTS = 4


def silhouettes(magnitudes: Floats) -> dict[tuple[str, str], float]:
    """Table 1 of Benavides Cesar and Perpiñán-Lamigueiro (2025), by linkage and metric, on a seeded sample of |z|."""
    points = np.random.default_rng(0).choice(magnitudes, min(len(magnitudes), SILHOUETTE_SAMPLE), replace=False)[
        :, None
    ]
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
    """Centres in order of falling DCI, each point's cluster, and the within-cluster sum of squares."""

    centres: Floats
    labels: Ints
    wcss: float


def k_means(points: Floats, count: int = SKY_CLUSTERS) -> Clusters:
    """`points` has a row of DCI and nDARR for each day."""
    if len(np.unique(points, axis=0)) < count:
        raise ValueError(f"there are fewer than {count} different days")
    fit = KMeans(count, n_init=_STARTS, random_state=0).fit(points)
    order = np.argsort(-fit.cluster_centers_[:, 0])
    return Clusters(fit.cluster_centers_[order], np.argsort(order)[fit.labels_], float(fit.inertia_))


def elbow(points: Floats) -> dict[int, float]:
    most = min(_MOST_CLUSTERS, len(np.unique(points, axis=0)))
    return {count: k_means(points, count).wcss for count in range(1, most + 1)}


def split_test(points: Floats, day: Ints) -> tuple[float, float]:
    """Chi-square and its p-value for the sizes of clusters found apart in two thirds of the days and in the rest.

    This is the test of Poddar, Kay and Boland (2024). A day's sensors stay on one side, being far from independent.
    """
    days = np.random.default_rng(0).permutation(np.unique(day))
    training = np.isin(day, days[: len(days) * 2 // 3])
    larger, smaller = k_means(points[training]), k_means(points[~training])
    _, match = linear_sum_assignment(cdist(larger.centres, smaller.centres))
    sizes = np.array([np.bincount(larger.labels), np.bincount(smaller.labels)[match]]) * len(days) / len(day)
    result = chi2_contingency(sizes)
    return float(result.statistic), float(result.pvalue)
