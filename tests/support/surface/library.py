"""The names in `rampwatch.models`, with their signatures and members."""

import inspect

from rampwatch import models


def library():
    items = {}
    for name in models.__all__:
        value = getattr(models, name)
        if inspect.isclass(value):
            items |= _class(name, value)
        elif callable(value):
            items |= _callable(name, value)
            result = inspect.signature(value, eval_str=True).return_annotation
            # A caller uses its members, even if the class has no public name.
            if inspect.isclass(result) and result.__module__.startswith("rampwatch."):
                items |= _members(f"{name} result", result)
        else:
            items[name] = {"value": repr(value)}
    return items


def _class(name, cls):
    if issubclass(cls, Exception):
        return {name: {"bases": sorted(base.__name__ for base in cls.__mro__ if base.__module__ == "builtins")}}
    return _callable(name, cls) | _members(name, cls)


def _members(name, cls):
    # A series sets its attributes as it is made, and the other classes declare theirs.
    example = cls(models.Station(0, 0, 1), [0], [0]) if cls is models.Series else cls
    declared = [field for base in cls.__mro__ for field in inspect.get_annotations(base)]
    items = {}
    for member in {*dir(example), *declared}:
        value = getattr(cls, member, None)
        is_method = inspect.isfunction(value) or inspect.ismethod(value)
        if member.startswith("_") or (value is not None and (value.__doc__ or "").strip().endswith("Internal.")):
            continue
        if is_method:
            items |= _callable(f"{name} .{member}", value)
        elif not inspect.ismethoddescriptor(value) or not callable(value):  # Not a named tuple's `count` or `index`.
            items[f"{name} .{member}"] = {"callable": False}
    return items


def _callable(name, function):
    items = {name: {"callable": True}}
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for position, parameter in enumerate(parameters):
        ways = parameter.kind.name.lower().removesuffix("_only").split("_or_")
        has_default = parameter.default is not parameter.empty
        facts = {"accepts": sorted(ways), "required": not has_default and not ways[0].startswith("var_")}
        if has_default:
            facts["default"] = repr(parameter.default)
        if "positional" in ways:
            facts["position"] = position
        items[f"{name} {parameter.name}"] = facts
    return items
