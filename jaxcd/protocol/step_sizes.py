"""The step size of a gradient method: a first step, a factor on it, and a schedule."""

import ast
import dataclasses
from collections.abc import Callable
from types import ModuleType
from typing import Any, Self, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, DTypeLike

from jaxcd._arrays import Index, Number, Scalar
from jaxcd._pytree import Pytree, static
from jaxcd.errors import ArgumentError, first_line, suggest
from jaxcd.protocol.arguments import checked_float, optional_float
from jaxcd.protocol.knobs import knob
from jaxcd.protocol.net import Net, Pair

ScheduleLike = Number | str | Callable[[Index], ArrayLike]

_EXAMPLE = "cosine_decay_schedule(1.0, 5000)"
# Without strong convexity, the default decay waits about this many steps before it falls as 1/√k.
_WARM_STEPS = 100


class Schedule(Pytree):
    """The factor on a step after k steps, which is `function(k)` or (k + 1)^-exponent.

    With neither, the schedule stands for the default decay of `StepSize.at`.
    """

    exponent: Number | None = None
    function: Callable[[Index], ArrayLike] | None = static(default=None)

    @classmethod
    def of(cls, schedule: ScheduleLike) -> Self:
        """Checks an exponent, a function of the iteration, or a call of Optax written as text."""
        if not (callable(schedule) or isinstance(schedule, str)):
            return cls(checked_float("schedule", schedule, least=0))
        function = _OptaxSchedule(schedule.strip()) if isinstance(schedule, str) else schedule
        try:
            jax.eval_shape(lambda count: jnp.reshape(function(count), ()), jnp.int32(0))
        except Exception as error:  # users' code and text can raise anything
            hint = f"give an exponent, or a schedule such as {_EXAMPLE}"
            complaint = f"fails ({first_line(error)}); {hint}"
            raise ArgumentError("schedule", schedule, complaint) from None
        return cls(function=function)

    @property
    def is_default(self) -> bool:
        return self.exponent is None and self.function is None


class StepSize(Pytree):
    """A step of `scale` times `size`, or by default `scale` times a step that the method chooses.

    Without a `schedule` the step is constant. A search leaves `scale` alone if a `size` was given,
    since the factor would undo it.
    """

    scale: Number = knob(1.0, 0.02, 4000, when=lambda step, _: step.size is None)
    size: Number | None = None
    schedule: Schedule | None = None

    @classmethod
    def of(cls, scale: Number, step: Number | None, schedule: Schedule | None = None) -> Self:
        """Checks a rule's arguments `scale` and `step`."""
        scale = checked_float("scale", scale, above=0)
        return cls(scale, optional_float("step", step, above=0), schedule)

    @classmethod
    def decaying(cls, scale: Number, step: Number | None, schedule: ScheduleLike | None) -> Self:
        """Also checks a rule's `schedule`, where None selects the default decay."""
        return cls.of(scale, step, Schedule() if schedule is None else Schedule.of(schedule))

    def initial(self, default: Callable[[], Array]) -> Scalar:
        """Returns the first step. With a `size`, `default` is not called, and needs no constant."""
        return cast(Array, self.scale * (default() if self.size is None else self.size))

    def decay(self, iteration: Index, dtype: DTypeLike) -> Scalar:
        """Returns the factor of a schedule that was given, after so many steps."""
        assert self.schedule is not None
        if self.schedule.function is not None:
            return jnp.asarray(self.schedule.function(iteration), dtype)
        assert self.schedule.exponent is not None
        return (jnp.asarray(iteration, dtype) + 1) ** -self.schedule.exponent

    def at(self, net: Net | Pair, iteration: Index, initial: Scalar) -> Scalar:
        """Returns step k, counted from 0. The default decay is α / (√(1 + k/100) + αμk/2)."""
        if self.schedule is None:
            return initial
        if not self.schedule.is_default:
            return initial * self.decay(iteration, net.dtype)
        k = jnp.asarray(iteration, net.dtype)
        return initial / (jnp.sqrt(1 + k / _WARM_STEPS) + initial * net.strong_convexity * k / 2)


@dataclasses.dataclass(frozen=True)
class _OptaxSchedule:
    """An Optax schedule as text. Equal texts share a compiled program, as closures would not."""

    text: str

    def __call__(self, iteration: Index) -> ArrayLike:
        import optax

        names = [name for name in dir(optax.schedules) if name.endswith(("_schedule", "_decay"))]
        return optax_call(self.text, optax.schedules, names, "schedule")(iteration)


def optax_call(text: str, module: ModuleType, names: list[str], what: str) -> Any:
    """Evaluates a call of one of `names`. Its arguments must be literals, so no other code runs."""
    call = ast.parse(text, mode="eval").body
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        raise ValueError("it is not a call")
    if call.func.id not in names:
        raise ValueError(f"Optax has no such {what}; {suggest(call.func.id, names)}")
    options = {str(option.arg): ast.literal_eval(option.value) for option in call.keywords}
    return getattr(module, call.func.id)(*map(ast.literal_eval, call.args), **options)
