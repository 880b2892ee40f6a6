"""Checks and builds a user's problem with linear constraints."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from jaxcd._arrays import Scalar, cast_floats, is_concrete, namespace
from jaxcd.errors import InputError
from jaxcd.problems.constraints.blocks import BlockProblem, FiniteSum, JointBlocks, SeparableBlocks
from jaxcd.problems.constraints.coupling import Coupling, DenseCoupling, as_coupling
from jaxcd.problems.problem import Problem
from jaxcd.problems.validation import as_floats, require_finite, scalar_function, stack_length
from jaxcd.solvers.penalty import Penalty


def constrained(
    function: Callable[..., Scalar],
    start: ArrayLike,
    A: ArrayLike | None = None,
    *,
    smoothness: ArrayLike,
    blocks: PyTree = None,
    samples: PyTree = None,
    penalty: Penalty | None = None,
) -> Problem:
    """Returns the problem of minimising f(x) + Σ h_i(x_i) subject to Σ A_i x_i = 0.

    `rules.pairwise` solves it.

    Args:
        function: A smooth, convex JAX function. By default f(x) = function(x).
        start: A feasible x: (n,) for scalar blocks, or (n, d).
        A: The matrices A_i as (n, m, d), or side by side as (m, n·d), each of full row rank.
            Shape (n,) means A_i = a_i I, and None means Σ x_i = 0.
        smoothness: L_i, the Lipschitz constant of a block's gradient: one number, or n.
        blocks: Arrays with an entry per block. Then f(x) = Σ function(x_i, blocks[i]), and a step
            costs the same for any n.
        samples: Arrays with an entry per sample. Then f(x) is the mean of function(x, samples[l]),
            and the stochastic variant applies.
        penalty: h, applied to each block. Its bounds may be shaped like `start`, to differ between
            blocks. It needs one constraint, or diagonal A_i and a prox that works entry by entry.

    >>> import jaxcd
    >>> targets = np.array([1.0, 2.0, 6.0])
    >>> problem = constrained(lambda x, c: (x - c) ** 2, np.zeros(3), smoothness=2, blocks=targets)
    >>> ring = jaxcd.graphs.ring(3)
    >>> result = jaxcd.solve(jaxcd.rules.pairwise(), problem, ring, jax.random.key(0), steps=300)
    >>> np.round(result.theta[:, 0].tolist(), 4).tolist()
    [-2.0, -1.0, 3.0]
    """
    given = as_floats(start)
    if given.ndim not in (1, 2) or len(given) < 2 or not given.size:
        raise InputError(f"start must have shape (n,) or (n, d) with n ≥ 2, not {given.shape}")
    require_finite("start", given)
    x = given.reshape(len(given), -1)
    argument = jax.ShapeDtypeStruct(given.shape, jax.dtypes.canonicalize_dtype(x.dtype))
    kind: type[BlockProblem]
    if blocks is not None and samples is not None:
        raise InputError("blocks and samples are two forms of f: give one")
    if blocks is not None:
        kind, (data, count) = SeparableBlocks, _as_data("blocks", blocks, x)
        if count != len(x):
            raise InputError(f"blocks has {count} entries and the start {len(x)}: match them")
        function = scalar_function(function, argument.update(shape=given.shape[1:]), data)
    elif samples is not None:
        kind, (data, count) = FiniteSum, _as_data("samples", samples, x)
        function = scalar_function(function, argument, data)
    else:
        kind, data = JointBlocks, None
        function = scalar_function(function, argument)
    coupling = as_coupling(A, x)
    constants = _as_smoothness(smoothness, x)
    penalty = None if penalty is None else _per_block(penalty, coupling, x, given.shape)
    fields = constants, x, coupling, penalty, data, function, given.shape
    return kind(*fields, dim=x.shape[1], samples=None if samples is None else count)


def _as_data(name: str, data: PyTree, x: Array) -> tuple[PyTree, int]:
    """Returns the data in the precision of x, and its length."""
    message = f"{name} must be arrays of one length along their first axis"
    data = cast_floats(data, x.dtype)
    return data, stack_length(name, data, message)


def _as_smoothness(smoothness: ArrayLike, x: Array) -> Array:
    xp = namespace(smoothness)
    values = xp.asarray(smoothness, x.dtype)
    is_positive = not is_concrete(values) or np.all(np.isfinite(values) & (values > 0))
    if values.shape not in ((), (len(x),)) or not is_positive:
        raise InputError(f"smoothness must be one positive number, or {len(x)} of them")
    return xp.broadcast_to(values, len(x))


def _per_block(penalty: Penalty, coupling: Coupling, x: Array, shape: tuple[int, ...]) -> Penalty:
    """Stacks the penalty over the blocks, and refuses one under which pairs would stall."""
    if not isinstance(penalty, Penalty):
        raise InputError("penalty must be one of jaxcd's, such as l1(0.1) or penalty(value, prox)")
    if isinstance(coupling, DenseCoupling) and coupling.basis.shape[1] > 1:
        raise InputError(
            "with a penalty, pairs can stall under several constraints that share coordinates: "
            "keep one constraint, make each A_i diagonal, or drop the penalty"
        )

    def stacked(leaf: Array) -> Array:
        if leaf.shape == shape:
            return leaf.reshape(x.shape)
        if leaf.shape not in ((), x.shape[1:]):
            raise InputError(
                f"the penalty holds an array of shape {leaf.shape}: give a number, "
                f"or shape it like a block or like the start, {shape}"
            )
        return namespace(leaf).broadcast_to(leaf, (len(x), *leaf.shape))

    def the_penalty(block: Array, own: Penalty) -> Scalar:
        return own.value(own.prox(block, 1.0).reshape(block.shape))

    penalty = jax.tree.map(stacked, cast_floats(penalty, x.dtype))
    block = jax.ShapeDtypeStruct(x.shape[1:], jax.dtypes.canonicalize_dtype(x.dtype))
    scalar_function(the_penalty, block, penalty)
    penalty = penalty.marked(block)
    if is_concrete(penalty, x):
        noise = np.random.default_rng(0).normal(size=x.shape[1])
        with jax.ensure_compile_time_eval():
            outside, entrywise = _probe(penalty, x, noise)
        if len(nodes := np.flatnonzero(outside)):
            raise InputError(
                f"the start is infeasible: {len(nodes)} of {len(x)} blocks are outside the "
                f"penalty's bounds (first block {nodes[0]}); widen them, or start inside"
            )
        if not (entrywise or isinstance(coupling, DenseCoupling)):
            raise InputError(
                "under a constraint on each coordinate, the penalty's prox must work entry by "
                "entry: use such a penalty, or keep one constraint"
            )
    return penalty


@jax.jit
def _probe(penalty: Penalty, x: Array, noise: np.ndarray) -> tuple[Array, Array]:
    """Returns which blocks are outside the domain, and whether the prox seems to be entrywise."""
    eps = jnp.finfo(x.dtype).eps
    # With a vanishing step, a prox is the projection on the domain.
    nearest = jax.vmap(lambda h, block: h.prox(block, eps**2))(penalty, x)
    outside = (abs(nearest - x) > eps**0.75 * (1 + abs(x))).any(axis=1)

    first = jax.tree.map(lambda leaf: leaf[0], penalty)
    centre = x[0] + 100 * noise.astype(x.dtype)
    change = first.prox(centre.at[0].multiply(10), 1.0) - first.prox(centre, 1.0)
    return outside, (change[1:] == 0).all()
