"""The base class of every graph, problem, rule and state."""

import dataclasses
from typing import Any, Self, dataclass_transform

import jax


def static(**options: Any) -> Any:
    """Declares a field that is part of the compiled program, and not an array."""
    return dataclasses.field(metadata={"role": "static"}, **options)


def optional() -> Any:
    """Declares a field that defaults to None, and changes no fingerprint while it is None."""
    metadata = {"optional": True}
    return dataclasses.field(default=None, kw_only=True, repr=False, metadata=metadata)


def host_only(**options: Any) -> Any:
    """Declares a field that JAX never sees. Any transformation resets it to its default."""
    return dataclasses.field(repr=False, metadata={"role": "host"}, **options)


@dataclasses.dataclass(frozen=True, eq=False)
class _Typed:
    """Holds its own class as a static field.

    JAX treats two dataclasses with the same fields as equal structures, and tells them apart only
    by hash. Without this field, `jit` would now and then run one rule's program for another.
    """

    _type: object = dataclasses.field(
        default=None, kw_only=True, repr=False, metadata={"role": "static"}
    )


_Typed._type = property(type, lambda self, given: None)


@dataclass_transform(frozen_default=True, field_specifiers=(static, host_only, dataclasses.field))
class Pytree(_Typed):
    """Subclasses are frozen dataclasses that pass through `jit`, `vmap` and `scan`."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        fields = dataclasses.fields(dataclasses.dataclass(frozen=True, eq=False)(cls))
        leaves, statics, dropped = (
            [field.name for field in fields if field.metadata.get("role") == role]
            for role in (None, "static", "host")
        )
        jax.tree_util.register_dataclass(cls, leaves, statics, dropped)

    def replace(self, **changes: object) -> Self:
        """Returns a copy with some fields changed."""
        return dataclasses.replace(self, **changes)
