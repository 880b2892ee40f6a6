"""What each node keeps from one argmin to make its next one quick."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxcd import limits
from jaxcd._arrays import Index, Scalar, Tree, Vector
from jaxcd._pytree import Pytree
from jaxcd._xla.forms import gpu_form
from jaxcd._xla.indexing import add_row, dot, row, rows_at, set_row
from jaxcd._xla.loops import any_in_batch, apply_if, settled
from jaxcd._xla.native import map_rows
from jaxcd.graphs import Link
from jaxcd.graphs.network import set_ends
from jaxcd.problems.consensus.problem import PerNodeVectors
from jaxcd.solvers import conjugate, newton
from jaxcd.solvers.objective import Objective, as_argmin

# Below this many features, a run seldom wins back the seconds that the search takes to compile.
_NARROWEST = 16
_LARGEST_INVERSE = 1024
# The gradients that an argmin takes even with a fresh inverse.
_UNAVOIDABLE = 2
# What a new inverse costs for each of its rows, in gradients.
_PRICE = 1


class Answer(NamedTuple):
    """θ = ∇f*(y) at one node or at all, and the gradients that a fresh inverse would have saved."""

    y: Array
    theta: Array
    waste: Any = None


class Memory(Pytree):
    """Nothing is kept: each argmin is the function's own, from the start that it is given.

    `objectives` is the stack of all nodes' functions. Asking changes nothing, so that records and
    rejected trials cannot alter a run.
    """

    def ask(self, objectives: Objective, node: Index, y: Vector, start: Vector) -> Answer:
        return Answer(y, rows_at(objectives, node).argmin(y, start))

    def ask_all(self, objectives: Objective, y: PerNodeVectors, starts: PerNodeVectors) -> Answer:
        return Answer(y, objectives.each(lambda local, *own: local.argmin(*own), y, starts))

    def known(self, y: Vector, theta: Vector) -> Answer:
        """An answer that took no work."""
        return Answer(y, theta)

    def learn(
        self, objectives: Objective, node: Index, answer: Answer, when: ArrayLike = True
    ) -> Self:
        """Keep an answer as the start of the node's next."""
        return self

    def learn_all(self, objectives: Objective, answers: Answer) -> Self:
        return self

    def solve_ends(
        self, objectives: Objective, link: Link, y_at: Callable[[Index], Vector], theta: Array
    ) -> tuple[PerNodeVectors, Self]:
        """Ask and learn at both ends of a link, and write the answers into θ."""
        if gpu_form.value:
            ys = settled(jax.vmap(y_at)(jnp.stack(link[:2])))
            return self.solve_both(objectives, link, ys, theta)

        def solve(end: Index, carry: tuple[Array, Self]) -> tuple[Array, Self]:
            theta, memory = carry
            answer = memory.ask(objectives, end, y_at(end), row(theta, end))
            return set_row(theta, end, answer.theta), memory.learn(objectives, end, answer)

        return self._at_ends(link, solve, (theta, self))

    def solve_both(
        self, objectives: Objective, link: Link, ys: Float[Array, "2 d"], theta: Array
    ) -> tuple[PerNodeVectors, Self]:
        """`solve_ends` with both ends side by side, in one loop and one set of kernels."""
        ends, memory = jnp.stack(link[:2]), self
        answers = jax.vmap(lambda end, y: self.ask(objectives, end, y, row(theta, end)))(ends, ys)
        for side, end in enumerate(link[:2]):
            memory = memory.learn(objectives, end, rows_at(answers, side))
        return set_ends(theta, link, *answers.theta), memory

    def _at_ends(self, link: Link, visit: Callable[[Index, Tree], Tree], carry: Tree) -> Tree:
        return visit(link.partner, visit(link.node, carry))


class Inverses(Memory):
    """Each node's last answer, and its inverse Hessian at some earlier θ.

    A node's y moves little between its turns, so conjugate gradients preconditioned by that inverse
    reach rounding in a few gradients. The inverse is renewed once its age has cost as much as a
    new one, which is within a factor of two of the best timing.

    Attributes:
        y: The y of each node's last answer.
        theta: Its θ.
        inverse: From `Objective.inverse_hessian`.
        scale: |f| where the inverse was taken.
        waste: The gradients wasted since then.
        ridge: If given, every function is taken with ridge · |θ|² / 2 added.
    """

    y: PerNodeVectors
    theta: PerNodeVectors
    inverse: Float[Array, "n size size"]
    scale: Float[Array, " n"]
    waste: Int[Array, " n"]
    ridge: Float[Array, " n"] | None

    def ask(self, objectives: Objective, node: Index, y: Vector, start: Vector) -> Answer:
        return _answer(*rows_at((objectives, self), node), y)

    def ask_all(self, objectives: Objective, y: PerNodeVectors, starts: PerNodeVectors) -> Answer:
        return map_rows(_answer, objectives, self, y)

    def known(self, y: Vector, theta: Vector) -> Answer:
        return Answer(y, theta, jnp.int32(0))

    def learn(
        self, objectives: Objective, node: Index, answer: Answer, when: ArrayLike = True
    ) -> Self:
        return self.replace(
            y=set_row(self.y, node, answer.y, when),
            theta=set_row(self.theta, node, answer.theta, when),
            waste=add_row(self.waste, node, answer.waste, when),
        )._renewed(objectives, node)

    def learn_all(self, objectives: Objective, answers: Answer) -> Self:
        def renew_all(memory: Self) -> Self:
            return lax.fori_loop(0, len(self.y), lambda i, m: m._renewed(objectives, i), memory)

        memory = self.replace(y=answers.y, theta=answers.theta, waste=self.waste + answers.waste)
        return apply_if(any_in_batch(jnp.any(memory.waste >= self.price)), renew_all, memory)

    @property
    def price(self) -> int:
        return _PRICE * self.inverse.shape[-1]

    def _at_ends(self, link: Link, visit: Callable[[Index, Tree], Tree], carry: Tree) -> Tree:
        """A loop, so that the long search is compiled once."""
        return lax.scan(lambda c, end: (visit(end, c), None), carry, jnp.stack(link[:2]))[0]

    def _renewed(self, objectives: Objective, node: Index) -> Self:
        due = settled(row(self.waste, node)) >= self.price

        def renew(kept: Any) -> Any:
            fresh = *_curvature(*rows_at((objectives, self.ridge, self.theta), node)), 0
            return tuple(set_row(old, node, new, due) for old, new in zip(kept, fresh, strict=True))

        kept = self.inverse, self.scale, self.waste
        inverse, scale, waste = apply_if(any_in_batch(due), renew, kept)
        return self.replace(inverse=inverse, scale=scale, waste=waste)


def first_memory(
    objectives: Objective, theta: PerNodeVectors, ridge: Scalar | None = None
) -> Memory:
    """Inverses at θ, if they would save time and fit in memory."""
    n, dim = theta.shape
    size = objectives.inverse_size(dim)
    fits = size <= _LARGEST_INVERSE and n * size**2 <= limits.KEPT_VALUES
    if objectives.has_closed_argmin or dim < _NARROWEST or not fits:
        return Memory()

    def first(local: Objective, ridge: Scalar | None, theta: Vector) -> Inverses:
        y = _with_ridge(local, ridge).gradient(theta)
        inverse, scale = _curvature(local, ridge, theta)
        # The first answer lies far from here, so the inverse is renewed there.
        return Inverses(y, theta, inverse, scale, jnp.int32(_PRICE * size), ridge)

    return map_rows(first, objectives, None if ridge is None else jnp.full(n, ridge), theta)


def _with_ridge(local: Objective, ridge: Scalar | None) -> Objective:
    return local if ridge is None else local.plus_square(ridge)


@jax.jit
def _curvature(local: Objective, ridge: Scalar | None, theta: Vector) -> tuple[Array, Scalar]:
    local, theta = lax.stop_gradient((_with_ridge(local, ridge), theta))
    return local.inverse_hessian(theta), jnp.abs(local.value(theta))


@jax.jit
def _answer(local: Objective, own: Inverses, y: Vector) -> Answer:
    local = _with_ridge(local, own.ridge)
    theta, waste = _search(*lax.stop_gradient((local, own, y)))
    return Answer(y, as_argmin(local, y, theta), waste)


def _search(local: Objective, own: Inverses, y: Vector) -> tuple[Vector, Index]:
    """Conjugate gradients from the last answer, and where they fail, Newton's method."""

    def precondition(vector: Vector) -> Vector:
        return local.apply_inverse(own.inverse, vector)

    def model(theta: Vector) -> newton.Model:
        return local.matrix_free(theta)._replace(preconditioner=precondition)

    scale = own.scale + jnp.abs(dot(y, own.theta))
    theta, evaluations, solved = conjugate.minimise(
        lambda theta: local.gradient(theta) - y, precondition, own.theta, own.y - y, scale
    )
    theta = apply_if(~solved, lambda start: newton.minimise(model, y, start), theta)
    return theta, jnp.where(solved, jnp.maximum(evaluations - _UNAVOIDABLE, 0), own.price)
