"""Everything that leans on how XLA and JAX's batching work inside."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.extend
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxcd._arrays import Index
from jaxcd._xla.indexing import lazy_rows_at, read, row, rows_at

try:
    from jax.experimental.scheduling_groups import xla_metadata_call
except ImportError:  # experimental: without it, runs are slower and otherwise the same
    xla_metadata_call = None  # type: ignore[assignment]

# From here on XLA makes one function of a step loop unasked. Loops over sparse rows still gain.
JOINS_STEPS_ITSELF = jax.__version_info__ >= (0, 12)
# XLA's older code generator for CPUs compiles small programs sooner. Later releases refuse it.
QUICK_COMPILING: dict[str, Any] = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ == (0, 10, 2) else {}
)

Kernel = Callable[[Any, Array], Array]

# What XLA can emit inside one function. Scatters, sorts, LAPACK calls and callbacks are not.
_EMITTED_INLINE = frozenset(
    """
    abs acos acosh add add_any and argmax argmin asin asinh atan atan2 atanh bitcast_convert_type
    broadcast_in_dim cbrt ceil clamp closed_call concatenate cond convert_element_type copy cos cosh
    custom_jvp_call custom_linear_solve custom_vmap_call device_put div dynamic_slice
    dynamic_update_slice eq erf erfc exp exp2 expm1 floor gather ge gt integer_pow iota is_finite
    jit le lgamma log log1p logistic lt max min mul ne neg not optimization_barrier or pad
    platform_index pow random_fold_in random_unwrap random_wrap reduce_and reduce_max reduce_min
    reduce_or reduce_prod reduce_sum rem reshape rev round rsqrt scan select_n shift_left
    shift_right_arithmetic shift_right_logical sign sin sinh slice split sqrt square squeeze stack
    stop_gradient sub tan tanh tile transpose unstack while xla_metadata_call xor
    """.split()  # noqa: SIM905
)
_SMALLEST_LIBRARY_REDUCTION = 4096


def compile_quickly(lowered: jax.stages.Lowered, platform: str) -> jax.stages.Compiled:
    return lowered.compile(QUICK_COMPILING if platform == "cpu" else None)


def as_one_function(loop: Any, *args: Any) -> Any:
    """Call a jitted loop, compiled on a CPU as one native function if XLA can.

    Otherwise XLA's runtime dispatches each operation of the loop's body on its own, which costs
    several times the arithmetic of a step. The result must not be put under `vmap`, which turns
    indexed writes into scatters.
    """
    if not fits_one_function(loop, *args):
        return loop(*args)

    def reading_every_argument(*args: Any) -> Any:
        # XLA aborts the process on an argument that the function never reads.
        firsts = (leaf[(0,) * leaf.ndim] for leaf in jax.tree.leaves(args) if leaf.size)
        return loop(*args), sum(first.astype(jnp.float32) for first in firsts)

    def native(*args: Any) -> Any:
        call = xla_metadata_call(
            reading_every_argument, xla_cpu_small_call="true", inlineable="false"
        )
        # The inner barrier keeps constants from being folded in, which would leave them unread.
        return lax.optimization_barrier(call(*lax.optimization_barrier(args)))[0]

    return lax.platform_dependent(*args, cpu=native, default=loop)


def fits_one_function(loop: Any, *args: Any) -> bool:
    """Whether XLA can compile a jitted loop as one function. It fails if asked to and cannot."""
    return xla_metadata_call is not None and all(
        map(_is_inline, equations(loop.trace(*args).jaxpr))
    )


def equations(jaxpr: Any) -> Iterator[Any]:
    """Every equation of a jaxpr that a CPU runs, at any depth."""
    for equation in jaxpr.eqns:
        yield equation
        inners = list(jax.extend.core.jaxprs_in_params(equation.params))
        if platforms := equation.params.get("branches_platforms"):
            branches = zip(inners, platforms, strict=True)
            inners = [next(inner for inner, names in branches if not names or "cpu" in names)]
        for inner in inners:
            yield from equations(inner)


def _is_inline(equation: Any) -> bool:
    """XLA hands large reductions and all matrix-matrix products to a library."""
    name = equation.primitive.name
    if name.startswith("reduce_") and equation.invars[0].aval.size >= _SMALLEST_LIBRARY_REDUCTION:
        return False
    if name == "dot_general":
        left, right = (operand.aval.size for operand in equation.invars)
        if left == right >= _SMALLEST_LIBRARY_REDUCTION:  # a product of vectors becomes a reduction
            return False
        summed, batch = equation.params["dimension_numbers"]
        free = [operand.aval.ndim - len(summed[0]) - len(batch[0]) for operand in equation.invars]
        return min(free) == 0 and max(free) <= 1 and len(summed[0]) == 1
    return name in _EMITTED_INLINE


def map_batch(function: Callable[..., Any], batched: Any, *args: Any) -> Any:
    """Like `vmap` over the leaves marked in `batched`, but one lane after another."""
    leaves, structure = jax.tree.flatten(args)
    marks = jax.tree.leaves(batched)

    def one_lane(sliced: list[Any]) -> Any:
        merged = [
            own if mark else leaf for own, leaf, mark in zip(sliced, leaves, marks, strict=True)
        ]
        return function(*jax.tree.unflatten(structure, merged))

    return lax.map(
        one_lane, [leaf if mark else None for leaf, mark in zip(leaves, marks, strict=True)]
    )


def map_rows(function: Callable[..., Any], *stacks: Any) -> Any:
    """`vmap`, except that a CPU finishes with one row, while it is in cache, before the next."""
    count = len(jax.tree.leaves(stacks)[0])

    def in_turn(*stacks: Any) -> Any:
        indices = jnp.arange(count, dtype=jnp.int32)
        return lax.map(lambda index: function(*rows_at(stacks, index)), indices)

    return lax.platform_dependent(*stacks, cpu=in_turn, default=jax.vmap(function))


def looped_on_cpu(loop: Kernel, plain: Kernel) -> Kernel:
    """Join two forms of `kernel(structure, operand)`, which must treat last axes as lanes.

    A CPU runs `loop` as one native function, alone or inside a larger one. It must read the
    structure's tables by `row`. Other devices run `plain`, which may scatter, and derivatives are
    taken through it. Under `vmap`, operands that share a structure become lanes, so that one pass
    over the structure serves them all.
    """
    native = functools.partial(as_one_function, jax.jit(loop))

    @jax.jit
    def whole(structure: Any, operand: Array) -> Array:
        return plain(read(structure), operand)

    @jax.custom_batching.custom_vmap
    def either(structure: Any, operand: Array) -> Array:
        return lax.platform_dependent(structure, operand, cpu=native, default=whole)

    @either.def_vmap
    def batch(size: int, batched: list[Any], structure: Any, operand: Array) -> tuple[Array, bool]:
        if not any(jax.tree.leaves(batched[0])):
            return jnp.moveaxis(either(structure, jnp.moveaxis(operand, 0, -1)), -1, 0), True

        def in_turn(structure: Any, operand: Array) -> Array:
            def one_lane(lane: Index) -> Array:
                own = jax.tree.map(
                    lambda leaf, mark: lazy_rows_at(leaf, lane) if mark else leaf,
                    structure,
                    batched[0],
                )
                return either(own, row(operand, lane) if batched[1] else operand)

            return lax.map(one_lane, jnp.arange(size, dtype=jnp.int32))

        together = jax.vmap(whole, jax.tree.map(lambda mark: 0 if mark else None, tuple(batched)))
        return lax.platform_dependent(structure, operand, cpu=in_turn, default=together), True

    kernel = jax.custom_jvp(either)
    kernel.defjvp(
        lambda primals, tangents: (kernel(*primals), jax.jvp(whole, primals, tangents)[1])
    )
    return jax.jit(kernel)
