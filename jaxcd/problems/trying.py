"""Trying a user's function on shapes alone, so that a fault shows before anything runs."""

from collections.abc import Callable
from typing import Any

import jax

from jaxcd.errors import InputError


def require_returns(expected: tuple[int, ...], function: Callable[..., Any], *args: Any) -> None:
    name = getattr(function, "__name__", "the function")
    try:
        shape = jax.eval_shape(function, *args).shape
    except Exception as error:  # users' code can raise anything
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(f"{name} fails under JAX ({cause}): write it with jax.numpy") from error
    if shape != expected:
        wanted = f"shape {expected}" if expected else "one number"
        raise InputError(f"{name} returns shape {shape}: return {wanted}")
