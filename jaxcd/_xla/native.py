"""Compiling a loop as one native function on a CPU, and batching code that holds such loops.

This module relies on internals of XLA. Where they are missing, it falls back to plain loops.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxcd._arrays import Index, Tree
from jaxcd._xla.indexing import lazy_rows_at, read, row, rows_at
from jaxcd._xla.interpreter import Equation, aval, walk

try:
    from jax.experimental.scheduling_groups import xla_metadata_call
except ImportError:  # it is experimental; without it, runs are slower and otherwise the same
    xla_metadata_call = None  # type: ignore[assignment]

# From this release on, XLA compiles the loop of steps as one function without being asked. Loops
# over sparse rows still gain from asking.
STEPS_ARE_NATIVE_BY_DEFAULT = jax.__version_info__ >= (0, 12)
# XLA's older code generator for CPUs compiles small programs sooner. Later releases refuse it.
FAST_COMPILE_OPTIONS: dict[str, str | bool] = (
    {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ == (0, 10, 2) else {}
)

Kernel = Callable[[Tree, Array], Array]

# XLA can emit these inside one function, but not scatters, sorts, LAPACK calls or callbacks.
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
    """Compiles a program, on a CPU with the options that shorten compilation."""
    return lowered.compile(FAST_COMPILE_OPTIONS if platform == "cpu" else None)


def as_one_function(loop: jax.stages.Wrapped, *args: object) -> PyTree:
    """Calls a jitted loop, which a CPU compiles as one native function if XLA can.

    Otherwise XLA's runtime dispatches each operation of the loop's body on its own, which costs
    several times the arithmetic of a step. The result must not be put under `vmap`, which turns
    indexed writes into scatters.
    """
    if not fits_one_function(loop, *args):
        return loop(*args)

    def reading_every_argument(*args: object) -> PyTree:
        # XLA aborts the process on an argument that the function never reads.
        firsts = (leaf[(0,) * leaf.ndim] for leaf in jax.tree.leaves(args) if leaf.size)
        return loop(*args), sum(first.astype(jnp.float32) for first in firsts)

    def native(*args: object) -> PyTree:
        call = xla_metadata_call(
            reading_every_argument, xla_cpu_small_call="true", inlineable="false"
        )
        # The inner barrier keeps constants from being folded in, which would leave them unread.
        return lax.optimization_barrier(call(*lax.optimization_barrier(args)))[0]

    return lax.platform_dependent(*args, cpu=native, default=loop)


def fits_one_function(loop: jax.stages.Wrapped, *args: object) -> bool:
    """Returns whether XLA can compile a jitted loop as one function. Asking in vain is an error."""
    if xla_metadata_call is None:
        return False
    return all(map(_is_inline, walk(loop.trace(*args).jaxpr.eqns, "cpu")))


def _is_inline(equation: Equation) -> bool:
    """Returns whether XLA emits an equation itself. Large sums and matrix products are calls."""
    name, operands = equation.primitive.name, list(map(aval, equation.invars))
    if name.startswith("reduce_") and operands[0].size >= _SMALLEST_LIBRARY_REDUCTION:
        return False
    if name == "dot_general":
        if operands[0].size == operands[1].size >= _SMALLEST_LIBRARY_REDUCTION:
            return False  # a product of vectors becomes a reduction
        (summed, _), (batch, _) = equation.params["dimension_numbers"]
        free = [operand.ndim - len(summed) - len(batch) for operand in operands]
        return min(free) == 0 and max(free) <= 1 and len(summed) == 1
    return name in _EMITTED_INLINE


def in_axes(batched: PyTree[bool]) -> PyTree[int | None]:
    """Converts the flags that a `custom_vmap` rule receives to the `in_axes` of `vmap`."""
    return jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))


def map_batch(function: Callable[..., Tree], batched: PyTree[bool], *args: object) -> Tree:
    """Works like `vmap` over the leaves that `batched` marks, but makes the calls sequentially."""
    leaves, structure = jax.tree.flatten(args)
    flags = jax.tree.leaves(batched)

    def call_once(rows: list[Array | None]) -> Tree:
        own = (leaf if row is None else row for row, leaf in zip(rows, leaves, strict=True))
        return function(*jax.tree.unflatten(structure, own))

    return lax.map(call_once, [x if flag else None for x, flag in zip(leaves, flags, strict=True)])


def map_rows(function: Callable[..., Tree], *stacks: object) -> Tree:
    """Works like `vmap`, but a CPU finishes one row, while it is in cache, before the next."""
    count = len(jax.tree.leaves(stacks)[0])

    def sequentially(*stacks: object) -> Tree:
        indices = jnp.arange(count, dtype=jnp.int32)
        return lax.map(lambda index: function(*rows_at(stacks, index)), indices)

    return lax.platform_dependent(*stacks, cpu=sequentially, default=jax.vmap(function))


def looped_on_cpu(loop: Kernel[Tree], plain: Kernel[Tree]) -> Kernel[Tree]:
    """Joins two forms of `kernel(structure, operand)`, which treat trailing axes as a batch.

    A CPU runs `loop` as one native function, alone or inside a larger one. It must read the
    structure's arrays by `row`. Other devices run `plain`, which may scatter, and derivatives are
    taken through it. Under `vmap`, operands that share a structure are stacked along a last axis,
    so that one pass over the structure serves them all.
    """
    native = functools.partial(as_one_function, jax.jit(loop))

    @jax.jit
    def whole(structure: Tree, operand: Array) -> Array:
        return plain(read(structure), operand)

    @jax.custom_batching.custom_vmap
    def either(structure: Tree, operand: Array) -> Array:
        return lax.platform_dependent(structure, operand, cpu=native, default=whole)

    @either.def_vmap
    def batch(size: int, batched: PyTree, structure: Tree, operand: Array) -> tuple[Array, bool]:
        if not any(jax.tree.leaves(batched[0])):
            return jnp.moveaxis(either(structure, jnp.moveaxis(operand, 0, -1)), -1, 0), True

        def sequentially(structure: Tree, operand: Array) -> Array:
            def call_once(index: Index) -> Array:
                own = jax.tree.map(
                    lambda x, flag: lazy_rows_at(x, index) if flag else x, structure, batched[0]
                )
                return either(own, row(operand, index) if batched[1] else operand)

            return lax.map(call_once, jnp.arange(size, dtype=jnp.int32))

        together = jax.vmap(whole, in_axes(batched))
        return lax.platform_dependent(structure, operand, cpu=sequentially, default=together), True

    kernel = jax.custom_jvp(either)
    kernel.defjvp(
        lambda primals, tangents: (kernel(*primals), jax.jvp(whole, primals, tangents)[1])
    )
    return jax.jit(kernel)
