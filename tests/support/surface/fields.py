"""The fields of JSON at all depths, from real documents or from a schema. `[]` is a list's item, and `*` any key."""

_TYPES = {bool: "boolean", int: "number", float: "number", str: "string", list: "array", dict: "object"}
_LIMITS = {"minimum": "min", "minLength": "min", "maximum": "max", "maxLength": "max"}


def fields_seen(name, values):
    """From examples of one thing. They cannot show that a field is never null, so null counts as no type."""
    items = {name: {"gives": sorted({_TYPES[type(value)] for value in values if value is not None})}}
    objects = [value for value in values if isinstance(value, dict)]
    for key in {key for each in objects for key in each}:
        items |= fields_seen(f"{name} {key}", [each[key] for each in objects if key in each])
    if elements := [element for value in values if isinstance(value, list) for element in value]:
        items |= fields_seen(f"{name} []", elements)
    return items


def fields_described(name, schema, components, is_input, required=False):
    """From a JSON schema, whose references name `components`."""
    forms = list(_forms(schema, components))
    values = sorted(value for form in forms for value in form.get("enum", ()))
    types = {form["type"] for form in forms if "type" in form} | {_TYPES[type(value)] for value in values}
    if "number" in types:
        types.add("integer")
    facts = {"accepts" if is_input else "gives": sorted(types)}
    if values:
        facts["choices" if is_input else "values"] = values
    if is_input:
        facts["required"] = required
        facts |= {_LIMITS[key]: form[key] for form in forms for key in form.keys() & _LIMITS}
        if "default" in schema:
            facts["default"] = schema["default"]

    items = {name: facts}
    for form in forms:
        parts = form.get("properties", {}) | {"[]": form.get("items"), "*": form.get("additionalProperties")}
        for key, part in parts.items():
            if isinstance(part, dict):
                items |= fields_described(f"{name} {key}", part, components, is_input, key in form.get("required", ()))
    return items


def _forms(schema, components):
    if "$ref" in schema:
        yield from _forms(components[schema["$ref"].rpartition("/")[2]], components)
    elif alternatives := schema.get("anyOf") or schema.get("oneOf"):
        for alternative in alternatives:
            yield from _forms(alternative, components)
    else:
        yield schema
