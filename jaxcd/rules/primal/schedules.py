"""How a step shrinks as the iterations go by."""

import ast
import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxcd._arrays import Index, Number, Scalar
from jaxcd._pytree import Pytree, static
from jaxcd.errors import ArgumentError, first_line, require_number, suggest

_EXAMPLE = "cosine_decay_schedule(1.0, 5000)"


class Schedule(Pytree):
    """The factor `function(k)` after k steps, or without a function (k + 1)^-exponent."""

    exponent: Number | None = None
    function: Callable[[Index], Any] | None = static(default=None)

    def at(self, iteration: Index, dtype: Any) -> Scalar:
        if self.function is not None:
            return jnp.asarray(self.function(iteration), dtype)
        assert self.exponent is not None
        return (jnp.asarray(iteration, dtype) + 1) ** -self.exponent


@dataclasses.dataclass(frozen=True)
class _OptaxCall:
    """Unlike Optax's closure, it equals another of the same text, so the two share a program."""

    text: str

    def __call__(self, iteration: Index) -> Any:
        import optax

        names = [name for name in dir(optax.schedules) if name.endswith(("_schedule", "_decay"))]
        return optax_call(self.text, optax.schedules, names, "schedule")(iteration)


def optax_call(text: str, module: Any, names: list[str], what: str) -> Any:
    """Carry out a call of one of these names. Its arguments must be literals, so no code runs."""
    call = ast.parse(text, mode="eval").body
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        raise ValueError("it is not a call")
    if call.func.id not in names:
        raise ValueError(f"Optax has no such {what}; {suggest(call.func.id, names)}")
    options = {str(option.arg): ast.literal_eval(option.value) for option in call.keywords}
    return getattr(module, call.func.id)(*map(ast.literal_eval, call.args), **options)


ScheduleLike = Number | str | Callable[[Index], Any]


def as_schedule(schedule: ScheduleLike) -> Schedule:
    """From an exponent, a function of the iteration, or a call of Optax written as text."""
    if not (callable(schedule) or isinstance(schedule, str)):
        require_number("schedule", schedule, least=0)
        return Schedule(schedule * 1.0)
    function = _OptaxCall(schedule.strip()) if isinstance(schedule, str) else schedule
    try:
        jax.eval_shape(lambda count: jnp.reshape(function(count), ()), jnp.int32(0))
    except Exception as error:  # users' code and text can raise anything
        hint = f"fails ({first_line(error)}); give an exponent, or a schedule such as {_EXAMPLE}"
        raise ArgumentError("schedule", schedule, hint) from None
    return Schedule(function=function)
