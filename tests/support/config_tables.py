"""The keys of every table that a configuration can hold, the sources' own included."""

import msgspec

from rampwatch.data.config_errors import table_within
from rampwatch.data.settings import Settings
from rampwatch.stream.sources.registry import SOURCES


def _tables(name, table):
    yield name, list(table.__struct_fields__)
    for field in msgspec.structs.fields(table):
        if inner := table_within(field.type):
            yield from _tables(field.name, inner)


#: By the table's own name, with "" for the top of the file.
TABLES = dict(_tables("", Settings))
for _extra in (source.settings for source in SOURCES if source.settings):
    TABLES |= _tables(_extra.name, _extra.table)
    TABLES[""].append(_extra.name)
    TABLES["sensors"] += _extra.sensor_keys.__struct_fields__ if _extra.sensor_keys else ()
