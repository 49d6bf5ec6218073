"""Says where today differs from a release in a way that breaks a caller. Additions do not."""

from typing import NamedTuple


class Parameter(NamedTuple):
    position: int | None
    by_name: bool
    default: str | None


def _parsed(words):
    parameters, positional = {}, True
    for index, word in enumerate(words):
        name, _, default = word.partition("=")
        positional &= not name.startswith("*")
        if name.startswith("*") and name != "*":
            parameters["**" if name.startswith("**") else "*"] = Parameter(None, False, "")
        elif name not in ("*", "/"):
            position = len(parameters) if positional else None
            parameters[name] = Parameter(position, "/" not in words[index:], default or None)
    return parameters


def _call(released, present, place):
    released, present = _parsed(released), _parsed(present)
    by_position = {now.position: name for name, now in present.items() if now.position is not None}
    matched = set()
    for name, then in released.items():
        present_name = name if then.by_name else by_position.get(then.position, name)
        matched.add(present_name)
        if (now := present.get(present_name)) is None:
            yield f"{place} differs: {name} is gone"
        elif then.position not in (None, now.position) or then.by_name > now.by_name:
            yield f"{place} differs: {name} cannot be passed as it was"
        elif then.default not in (None, now.default):
            yield f"{place} differs: the default of {name} was {then.default}, not {now.default}"
    for name in present.keys() - matched:
        if present[name].default is None:
            yield f"{place} differs: {name} is new and required"


def _setting(released, present, place):
    """Of a flag, a command's argument or a key of recording.yaml."""
    if present["required"] > released["required"]:
        yield f"{place} differs: it is required now"
    if "choices" in present and "choices" not in released:
        yield f"{place} differs: it takes only some values now"
    if "default" in present and "default" not in released and not released["required"]:
        yield f"{place} differs: it has the default {present['default']!r} now"
    for bound, sign in (("min", 1), ("max", -1)):
        if bound in present and (
            bound not in released or sign * present[bound] > sign * released[bound]
        ):
            yield f"{place} differs: its {bound} is {present[bound]} now"
    rest = {key: value for key, value in released.items() if key not in ("required", "min", "max")}
    yield from differences(rest, present, place)


def _is_setting(entry):
    return isinstance(entry, dict) and isinstance(entry.get("required"), bool)


def differences(released, present, place=""):
    """Lists and mappings may grow, and other values must stay."""
    if _is_setting(released):
        return list(_setting(released, present, place))
    if isinstance(released, list):
        return [f"{place} differs: {entry} is gone" for entry in released if entry not in present]
    if not isinstance(released, dict):
        return [] if released == present else [f"{place} differs: {released!r} became {present!r}"]
    found = []
    for key, entry in released.items():
        inner = f"{place} {key}".strip()
        if key not in present:
            found.append(f"{inner} differs: it is gone")
        elif key == "call":
            found += _call(entry, present[key], place)
        else:
            found += differences(entry, present[key], inner)
    for key in present.keys() - released.keys():
        # A required key of a new section binds nobody who leaves the section out.
        section = key.rpartition(".")[0]
        if _is_setting(present[key]) and present[key]["required"] and section in ("", *released):
            found.append(f"{place} {key} differs: it is new and required")
    return found
