"""Which differences between two surfaces would break someone who relies on the older one."""


def _keeps_all(then, now):
    return set(then or ()) <= set(now or ())


#: Whether a fact's change is harmless. One that an item does not have comes as None.
_RULES = {
    # What a user gives may widen.
    "accepts": _keeps_all,
    "choices": lambda then, now: now is None or (then is not None and _keeps_all(then, now)),
    "min": lambda then, now: now is None or (then is not None and now <= then),
    "max": lambda then, now: now is None or (then is not None and now >= then),
    "required": lambda then, now: then or not now,
    "repeats": lambda then, now: now or not then,
    # What a user gets may not take a new type. No type is known of a field that was only ever seen as null.
    "gives": lambda then, now: not then or _keeps_all(now, then),
    "values": _keeps_all,
    "labels": _keeps_all,
    "annotations": _keeps_all,
    "spellings": _keeps_all,
    "variables": _keeps_all,
    "bases": _keeps_all,
}


def breaks(then, now):
    """A sentence for each incompatible change between two states of a section. Additions are none."""
    found = [f"{name} is gone" for name in then if name not in now]
    for name, facts in now.items():
        if name in then:
            found += [f"{name}: {change}" for change in _changes(then[name], facts)]
        elif facts.get("required") and name.rpartition(" ")[0] in then:
            found.append(f"{name} is new and required")
    return sorted(found)


def _changes(then, now):
    for fact in then | now:
        if fact in _RULES:
            harmless = _RULES[fact](then.get(fact), now.get(fact))
        elif fact == "default" and then.get(fact) and isinstance(then[fact], list):
            # A new health check joins the default list.
            harmless = isinstance(now.get(fact), list) and _keeps_all(then[fact], now[fact])
        else:
            harmless = fact not in then or (fact in now and now[fact] == then[fact])
        if not harmless:
            yield f"{fact} was {then.get(fact, 'absent')} and is {now.get(fact, 'absent')}"
