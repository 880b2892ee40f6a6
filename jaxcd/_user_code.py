"""Identifies users' code by what it computes: its traced program and that program's constants.

Source text and `repr` miss globals, defaults and derivative rules, and change with a comment. A
digest from here keys both JAX's caches and a stored sweep, so changed code never meets old results.
"""

import contextlib
import dataclasses
import hashlib
import re
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core
from jaxtyping import Array

from jaxcd._xla.interpreter import Atom, Jaxpr, Value, unpack

# These primitives run code that no trace shows.
_OPAQUE = {"pure_callback", "io_callback", "buffer_callback", "ffi_call"}
# These primitives, and these parameters of any primitive, change no result.
_PRINTING, _LABELS = {"debug_callback", "debug_print"}, {"name", "debug_info"}
_UNCERTAIN = "uncertain-"


def uncertain_digest() -> str:
    """Returns a digest that equals no other, for code whose results cannot be told from a trace."""
    return _UNCERTAIN + uuid.uuid4().hex


def is_certain(digest: str) -> bool:
    """Returns whether a digest identifies its code, unlike one from `uncertain_digest`."""
    return not digest.startswith(_UNCERTAIN)


def joined_digest(digests: Sequence[str]) -> str:
    """Combines some digests into one, which is uncertain if any of them is."""
    if not all(map(is_certain, digests)):
        return uncertain_digest()
    return hashlib.sha256(repr(list(digests)).encode()).hexdigest()[:16]


def program_digest(programs: Sequence[core.ClosedJaxpr], arguments: Sequence[Array] = ()) -> str:
    """Returns the digest of some traced programs, which may close over the traced `arguments`."""
    positions = {id(each): position for position, each in enumerate(arguments)}
    digest = hashlib.sha256()
    for piece in _pieces(programs, positions):
        if piece is None:
            return uncertain_digest()
        digest.update(piece.encode() if isinstance(piece, str) else piece)
    return digest.hexdigest()[:16]


def _pieces(value: object, positions: dict[int, int]) -> Iterator[str | bytes | None]:
    """Describes a program or one of its parameters. None stands for what cannot be described."""
    if isinstance(value, jax.core.Tracer):
        yield f"argument {positions[id(value)]}" if id(value) in positions else None
    elif isinstance(value, jax.Ref):
        with jax.ensure_compile_time_eval():
            contents = value[...]
        yield from _pieces(np.asarray(contents), positions)
    elif isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        with jax.ensure_compile_time_eval():
            bits = jax.random.key_data(value)
        yield from _pieces((str(value.dtype), bits), positions)
    elif hasattr(value, "__array__") and not isinstance(value, type):
        array = np.asarray(value)
        yield from (repr((array.shape, array.dtype)), array.tobytes())
    elif isinstance(value, Jaxpr):
        jaxpr, consts = unpack(value)
        yield from _pieces(list(consts), positions)
        yield from _equations(jaxpr, positions)
    elif isinstance(value, list | tuple):
        yield f"{len(value)} items"
        for item in value:
            yield from _pieces(item, positions)
    elif not callable(value):  # a derivative rule shows in the trace of the derivative
        yield re.sub(r" at 0x\w+", "", repr(value))


def _equations(jaxpr: core.Jaxpr, positions: dict[int, int]) -> Iterator[str | bytes | None]:
    """Describes a jaxpr's equations, with its variables numbered in order of appearance."""
    numbers: dict[object, int] = {}

    def atoms(variables: Sequence[Atom]) -> Iterator[str | bytes | None]:
        for each in variables:
            yield str(each.aval)
            if isinstance(each, core.Literal):
                yield from _pieces(each.val, positions)
            else:
                yield f"variable {numbers.setdefault(each, len(numbers))}"

    yield from atoms([*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        if (name := equation.primitive.name) not in _PRINTING:
            yield None if name in _OPAQUE else name
            parameters = sorted(item for item in equation.params.items() if item[0] not in _LABELS)
            yield from _pieces(parameters, positions)
            yield from atoms([*equation.invars, *equation.outvars])
    yield from atoms(jaxpr.outvars)


@dataclasses.dataclass(frozen=True, eq=False)
class UserFunction:
    """A user's function as a static field. JAX compiles anew whenever its `digest` has changed.

    Attributes:
        shapes: The shapes and dtypes of its arguments.
        digest: What it computed when `with_current_code` last traced it.
    """

    function: Callable[..., Array]
    shapes: tuple[object, ...]
    digest: str = ""

    def __call__(self, *arguments: object) -> Array:
        return self.function(*arguments)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, UserFunction) or self.digest != other.digest:
            return False
        try:
            return self.function is other.function or bool(self.function == other.function)
        except ValueError:  # a callable dataclass compares its arrays
            return False

    def traced(self) -> "UserFunction":
        """Returns the function with the digest of its value and its first two derivatives."""

        def value(*arguments: object) -> Array:  # JAX would reuse its trace of the function itself
            return jnp.sum(self.function(*arguments))

        def curvature(*arguments: object) -> Array:
            return jnp.sum(jax.grad(value)(*arguments))

        programs = [jax.make_jaxpr(value)(*self.shapes)]
        with contextlib.suppress(Exception):  # a prox, for one, need not have derivatives
            for derivative in (jax.grad(value), jax.grad(curvature)):
                programs.append(jax.make_jaxpr(derivative)(*self.shapes))
        return dataclasses.replace(self, digest=program_digest(programs))


def user_function(function: Callable[..., Array], *arguments: object) -> Callable[..., Array]:
    """Wraps a function that takes such arguments in a `UserFunction`, unless it is jaxcd's own."""
    if isinstance(function, UserFunction):
        function = function.function
    if not is_users(function):
        return function
    return UserFunction(function, jax.eval_shape(lambda *same: same, *arguments))


def is_users(code: object) -> bool:
    """Returns whether a function, a class or a callable object comes from outside jaxcd."""
    return not str(getattr(code, "__module__", "")).startswith("jaxcd.")


def user_code_in(value: object) -> Iterator[object]:
    """Yields the users' functions and classes among the fields of a rule, a problem or a clock."""
    if isinstance(value, UserFunction):
        yield value
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        if is_users(type(value)):
            yield type(value)
        for field in dataclasses.fields(value):
            if field.name[0] != "_" and field.name != "data":
                yield from user_code_in(getattr(value, field.name))
    elif isinstance(value, tuple):
        for item in value:
            yield from user_code_in(item)
    elif callable(value) and is_users(value):
        yield value


def has_user_code(value: object) -> bool:
    return any(True for _ in user_code_in(value))


def with_current_code(value: Value, traced: list[tuple[object, object]] | None = None) -> Value:
    """Returns a problem in which every `UserFunction` has been traced again.

    `traced` caches pairs of a function and its result, for callers that meet one many times.
    """
    traced = [] if traced is None else traced
    if isinstance(value, UserFunction):
        if (found := next((new for old, new in traced if old == value), None)) is None:
            traced.append((value, found := value.traced()))
        return cast(Value, found)
    if not dataclasses.is_dataclass(value) or isinstance(value, type):
        return value
    old = {f.name: getattr(value, f.name) for f in dataclasses.fields(value) if f.init}
    new = {name: with_current_code(part, traced) for name, part in old.items()}
    changed = {name: part for name, part in new.items() if part is not old[name]}
    return dataclasses.replace(value, **changed) if changed else value
