"""Turns the class attributes of a user's rule into dataclass fields."""

import dataclasses
import inspect
import re
from types import MappingProxyType

from jaxcd._pytree import Pytree, static
from jaxcd.errors import InputError

# A field may have one of these methods' names, since the engine takes the methods from the class.
SHARED_NAMES = ("init", "step", "theta")


def declare_fields(cls: type[Pytree], base: type) -> None:
    """Makes integers, flags, strings and functions static, so that a rule can branch on them."""
    if "__init__" in vars(cls):
        hint = "drop it, and write fields as in s: float = 1.0"
        raise InputError(f"{cls.__name__} has an __init__: {hint}")
    _annotate_settings(cls, base)
    for name, annotation in inspect.get_annotations(cls).items():
        text, given = str(annotation), vars(cls).get(name, dataclasses.MISSING)
        if "ClassVar" in text:
            continue
        if hasattr(base, name) and name not in SHARED_NAMES:
            raise InputError(f"{cls.__name__}.{name} is taken by {base.__name__}: rename the field")
        field = given if isinstance(given, dataclasses.Field) else None
        default = field.default if field else given
        plain = re.search(r"\b(int|bool|str|Callable|Literal)\b", text) or _is_plain(default)
        if plain and not re.search(r"\b(float|Number|Array\w*)\b", text):
            if field:
                field.metadata = MappingProxyType({**field.metadata, "role": "static"})
            setattr(cls, name, field or static(default=default))
        elif given is dataclasses.MISSING:  # or a method of that name would be its default
            setattr(cls, name, dataclasses.field())


def _annotate_settings(cls: type[Pytree], base: type) -> None:
    """Makes a field of each setting without a type, and gives an inherited one its new default."""
    annotations, inherited = inspect.get_annotations(cls), cls.__dataclass_fields__
    for name, value in list(vars(cls).items()):
        is_reserved = name[0] == "_" or (hasattr(base, name) and name not in SHARED_NAMES)
        if is_reserved or name in annotations:
            continue
        if field := inherited.get(name):
            annotations[name] = field.type
            if not isinstance(value, dataclasses.Field):
                setattr(cls, name, dataclasses.field(default=value, metadata=field.metadata))
        elif isinstance(value, int | float | str | dataclasses.Field):
            annotations[name] = type(getattr(value, "default", value))
    cls.__annotations__ = annotations


def _is_plain(value: object) -> bool:
    return isinstance(value, str | bool) or callable(value)
