"""A rule's fields, as a researcher would declare them."""

import dataclasses
import inspect
import re
from typing import Any

from jaxcd._pytree import static
from jaxcd.errors import InputError

# Common names for a setting. The engine takes these methods from the class, so both can be.
SHARED_NAMES = ("init", "step", "theta")


def settle_fields(cls: type, base: type) -> None:
    """Keep whole numbers, flags, texts and functions as Python values, to branch and loop on."""
    if "__init__" in vars(cls):
        raise InputError(
            f"{cls.__name__} has an __init__: drop it, and write fields as in s: float = 1.0"
        )
    _annotate_settings(cls, base)
    for name, annotation in inspect.get_annotations(cls).items():
        text, given = str(annotation), vars(cls).get(name, dataclasses.MISSING)
        if "ClassVar" in text:
            continue
        if hasattr(base, name) and name not in SHARED_NAMES:
            raise InputError(f"{cls.__name__}.{name} is taken by {base.__name__}: rename the field")
        field: Any = given if isinstance(given, dataclasses.Field) else None
        default = field.default if field else given
        plain = re.search(r"\b(int|bool|str|Callable|Literal)\b", text) or _is_plain(default)
        if plain and not re.search(r"\b(float|Number|Array\w*)\b", text):
            if field:
                field.metadata = {**field.metadata, "role": "static"}
            setattr(cls, name, field or static(default=default))
        elif given is dataclasses.MISSING:  # or a method of that name would be its default
            setattr(cls, name, dataclasses.field())


def _annotate_settings(cls: Any, base: type) -> None:
    """A setting without a type is a field too, and one that is inherited gets the new default."""
    annotations, inherited = inspect.get_annotations(cls), cls.__dataclass_fields__
    for name, value in list(vars(cls).items()):
        taken = (
            name in annotations
            or name[0] == "_"
            or (hasattr(base, name) and name not in SHARED_NAMES)
        )
        if name in inherited and not taken:
            annotations[name] = inherited[name].type
            if not isinstance(value, dataclasses.Field):
                setattr(
                    cls, name, dataclasses.field(default=value, metadata=inherited[name].metadata)
                )
        elif not taken and isinstance(value, int | float | str | dataclasses.Field):
            annotations[name] = type(getattr(value, "default", value))
    cls.__annotations__ = annotations


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | bool) or callable(value)
