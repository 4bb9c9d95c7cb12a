"""The sensor faults that a site's stored health alerts record."""

from collections import defaultdict

from ..data.settings import Site
from ..data.store import Store
from ..models.quality.faults import KIND_OF, Fault, is_listed

_ONLY_LOSE_READINGS = ("silent", "offset", "slow", "uneven", "late", "unusable")


def alerted_faults(store: Store, site: Site) -> dict[str, list[Fault]]:
    """Each sensor's faults, of the kinds that the site checks for.

    They come from the alerts because some show only in refused readings, which history does not keep.
    Those that only lose readings are left out, since they already lower a day's coverage.
    """
    faults = defaultdict(list)
    for fault in (fault for alert in store.results.health_alerts(site.id) for fault in alert.faults):
        if fault.cause not in _ONLY_LOSE_READINGS and is_listed(kind := KIND_OF[fault.cause], site.health.checks):
            faults[fault.sensor].append(Fault(kind, fault.start, fault.end))
    return faults
