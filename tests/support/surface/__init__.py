"""The public surface: observing it, recording it for a release, and comparing it with a record.

A surface has sections, a section has items, and an item has facts. An item's name is its parent's name, a space and
one more word, as in "rampwatch serve --port".
"""
