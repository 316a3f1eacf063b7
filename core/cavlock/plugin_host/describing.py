"""The keys of a settings class as rows of text, for the terminal and for the manual."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from pathlib import PurePath
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from cavlock.plugin_host.calls import plain

_TYPE_NAMES: dict[type, str] = {
    bool: "true or false",
    int: "integer",
    float: "number",
    str: "text",
    PurePath: "path",
    BaseModel: "table",
    Mapping: "table",
    Sequence: "list",
}
_BOUNDS = {
    "gt": "> {}",
    "ge": ">= {}",
    "lt": "< {}",
    "le": "<= {}",
    "multiple_of": "multiple of {}",
    "min_length": "length >= {}",
    "max_length": "length <= {}",
    "pattern": "matches {}",
}


@dataclass(frozen=True)
class SettingRow:
    """One key of a study file."""

    key: str
    """Dotted within a table: `filter.order`, `modes[].damping` in a list, `signals.NAME.unit` by name."""
    type: str
    default: str
    """As in TOML; or "required"; or "unset"."""
    bounds: str
    """Such as "> 0, <= 1", or empty."""
    doc: str
    """On one line, or empty."""


def describe_settings(model: type[BaseModel]) -> list[SettingRow]:
    """Return a row for each key. The keys of a nested table follow that table's row."""
    return list(_rows(model, "", ()))


def _rows(model: type[BaseModel], prefix: str, within: tuple[type, ...]) -> Iterator[SettingRow]:
    model.model_rebuild()
    for name, field in model.model_fields.items():
        key, inner = prefix + (field.alias or name), list(_parts(field.annotation, ""))
        bounds = _bounds(field.metadata, "")
        for suffix, part in inner:
            if get_origin(part) is Annotated:
                bounds += _bounds(get_args(part)[1:], "each " if suffix else "")
        doc = " ".join((field.description or "").split())
        yield SettingRow(key, _type(field.annotation), _default(field), ", ".join(dict.fromkeys(bounds)), doc)
        # A table may hold one of its own kind, which is described once.
        for suffix, part in dict.fromkeys(each for each in inner if _is(each[1], BaseModel)):
            if part not in (*within, model):
                yield from _rows(part, f"{key}{suffix}.", (*within, model))


def _is(annotation: Any, kind: type) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, kind)


def _parts(annotation: Any, suffix: str) -> Iterator[tuple[str, Any]]:
    """Yield an annotation and all those within it, each with what its place adds to a key."""
    yield suffix, annotation
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        arguments = arguments[:1]
    elif _is(origin, Mapping):
        arguments, suffix = arguments[1:], suffix + ".NAME"
    elif origin not in (Union, UnionType):
        suffix += "[]"
    for argument in arguments:
        yield from _parts(argument, suffix)


def _type(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _type(arguments[0])
    if origin is Literal or _is(annotation, Enum):
        return " or ".join(map(_value, arguments or annotation))
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(_type(one) for one in arguments if one is not NoneType))
    if origin is tuple and ... not in arguments:
        return f"[{', '.join(map(_type, arguments))}]"
    if arguments and _is(origin, Iterable):
        item = _type(arguments[-1] if _is(origin, Mapping) else arguments[0])
        item = f"({item})" if " or " in item else item
        return f"{'table' if _is(origin, Mapping) else 'list'} of {item}"
    if annotation is Any:
        return "anything"
    names = (name for kind, name in _TYPE_NAMES.items() if _is(annotation, kind))
    return next(names, getattr(annotation, "__name__", str(annotation)))


def _bounds(metadata: Iterable[Any], scope: str) -> list[str]:
    found = []
    for item in metadata:
        if isinstance(item, FieldInfo):
            found += _bounds(item.metadata, scope)
            continue
        for name, text in _BOUNDS.items():
            if (limit := getattr(item, name, None)) is not None:
                found.append(scope + text.format(_value(limit)))
    return found


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if getattr(field, "default_factory_takes_validated_data", False):
        return "from the other keys"
    default = field.get_default(call_default_factory=True)
    return "unset" if default is None else _value(default)


def _value(value: Any) -> str:
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_unset=True)
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key} = {_value(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return f"{value:g}" if float(f"{value:g}") == value else str(value)
    return json.dumps(plain(value.value if isinstance(value, Enum) else value), ensure_ascii=False)
