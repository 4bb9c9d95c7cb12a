"""Metric families, from real scrapes."""

import re

from prometheus_client.parser import text_string_to_metric_families


def listed_families(scrape):
    """Types by name. The parser would strip `_total` from a counter's name."""
    return dict(re.findall(r"^# TYPE (rampwatch_\w+) (\w+)$", scrape, re.MULTILINE))


def metrics(scrapes):
    """The families that have a series in any of the scrapes, since only a series shows its labels."""
    items = {}
    for scrape in scrapes:
        types = listed_families(scrape)
        for family in text_string_to_metric_families(scrape):
            name = f"{family.name}_total" if family.type == "counter" else family.name
            if name in types and family.samples:
                labels = {label for sample in family.samples for label in sample.labels}
                items[name] = {"type": types[name], "labels": sorted(labels)}
    return items
