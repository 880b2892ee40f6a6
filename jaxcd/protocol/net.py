"""All that a rule sees of the problem and the graph. It never sees the edges themselves."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxcd._arrays import Index, Scalar, Tree, Vector
from jaxcd._random import random_bits
from jaxcd.errors import require_count
from jaxcd.problems.consensus.problem import PerNodeVectors
from jaxcd.protocol.tracing.operations import Operation, call, new_key_data

MAX_BATCH = 2**14


def require_batch(batch: int | None) -> None:
    if batch is not None:
        require_count("batch", batch, most=MAX_BATCH)


def _new_key() -> PRNGKeyArray:
    return jax.random.wrap_key_data(new_key_data(), impl="threefry2x32")


@dataclasses.dataclass(frozen=True)
class _Asker:
    n: int
    dim: int
    dtype: Any

    def _ask(self, name: str, shape: tuple[int, ...] = (), *operands: Any) -> Array:
        return call(Operation(name, getattr(self, "end", None)), [(shape, self.dtype)], *operands)[
            0
        ]

    def _map(self, name: str, shape: tuple[int, ...], x: ArrayLike, *steps: ArrayLike) -> Array:
        # A step for each node may come as a column, which is how it multiplies θ.
        own = [jnp.broadcast_to(jnp.squeeze(jnp.asarray(each)), shape[:-1]) for each in steps]
        steps = tuple(jnp.asarray(each, self.dtype) for each in own)
        return self._ask(name, shape, self._shaped(x, shape), *steps)

    def _draw(self, name: str, shape: tuple[int, ...], x: ArrayLike, batch: int) -> Array:
        """A call that reads a row for each of some random words."""
        require_batch(batch)
        words = random_bits(_new_key(), (*shape[:-1], batch))
        return self._ask(name, shape, self._shaped(x, shape), words)

    def _shaped(self, x: ArrayLike, shape: tuple[int, ...]) -> Array:
        if jnp.shape(x) != shape:
            raise ValueError(f"this call takes an array of shape {shape}, not {jnp.shape(x)}")
        return jnp.asarray(x, self.dtype)


class Spectrum(_Asker):
    """Eigenvalues of the mixing matrix W, and of the graph's Laplacian."""

    @property
    def mixing_second(self) -> Scalar:
        """λ_2(W), the largest below 1."""
        return self._ask("mixing_second")

    @property
    def mixing_lowest(self) -> Scalar:
        return self._ask("mixing_lowest")

    @property
    def laplacian_second(self) -> Scalar:
        """The lowest above 0."""
        return self._ask("laplacian_second")

    @property
    def laplacian_largest(self) -> Scalar:
        return self._ask("laplacian_largest")


class _Common(_Asker):
    """What every node knows, for free."""

    @property
    def number(self) -> Index:
        """How many rounds or exchanges came before this one."""
        return call(Operation("number"), [((), jnp.int32)])[0]

    def key(self) -> PRNGKeyArray:
        """A new JAX random key at each call, from the run's seed."""
        return _new_key()

    @property
    def smoothness(self) -> Scalar:
        """The largest M_i."""
        return self._ask("smoothness")

    def batch_smoothness(self, batch: int | None) -> Scalar:
        """M_b = M + (M_1 - M)/b, with M_1 that of the stiffest row: what a batch has on average."""
        whole = self.smoothness
        return whole if batch is None else whole + (self._ask("row_smoothness") - whole) / batch

    @property
    def strong_convexity(self) -> Scalar:
        """The least μ_i."""
        return self._ask("strong_convexity")

    @property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.n, self.dim, self.dtype)


class Net(_Common):
    """The whole network. Row i of an array belongs to node i."""

    @property
    def first_theta(self) -> PerNodeVectors:
        """Where primal rules start: one shared point, or `first_argmins`, by `initial_point`."""
        return self._ask("first_theta", self._rows)

    @property
    def first_y(self) -> PerNodeVectors:
        """Where dual rules start. The rows sum to 0."""
        return self._ask("first_y", self._rows)

    @property
    def first_argmins(self) -> PerNodeVectors:
        """`argmins(first_y)`, which is charged once. In averaging these are the nodes' values."""
        return self._ask("first_argmins", self._rows)

    @property
    def degrees(self) -> Float[Array, "n 1"]:
        return self._ask("degree", (self.n, 1))

    @property
    def local_smoothness(self) -> Float[Array, "n 1"]:
        """Each M_i."""
        return self._ask("local_smoothness", (self.n, 1))

    @property
    def local_strong_convexity(self) -> Float[Array, "n 1"]:
        """Each μ_i."""
        return self._ask("local_strong_convexity", (self.n, 1))

    def gradients(self, theta: ArrayLike, *, batch: int | None = None) -> PerNodeVectors:
        """∇f_i(θ_i), for a gradient at each node.

        With `batch`, an unbiased estimate from so many of its rows, drawn with replacement.
        """
        if batch is None:
            return self._map("gradient", self._rows, theta)
        return self._draw("batch_gradient", self._rows, theta, batch)

    def saga_gradients(self, theta: ArrayLike, *, batch: int | None) -> PerNodeVectors:
        """As `gradients`, corrected by a table of each row's last gradient, which it updates.

        The table starts at 0. With a `batch` of None, all rows are read and renewed.
        """
        if batch is None:
            return self._map("saga_refill", self._rows, theta)
        return self._draw("saga_gradient", self._rows, theta, batch)

    def argmins(self, y: ArrayLike) -> PerNodeVectors:
        """argmin f_i(θ) - <y_i, θ>, which counts as a gradient at each node."""
        return self._map("argmin", self._rows, y)

    def local_prox(self, centres: ArrayLike, step: ArrayLike) -> PerNodeVectors:
        """argmin f_i(θ) + |θ - centre_i|² / (2 step), which counts as a gradient at each node."""
        return self._map("local_prox", self._rows, centres, step)

    def prox(self, centres: ArrayLike, step: ArrayLike) -> PerNodeVectors:
        """The prox of the non-smooth term, if there is one. It is free."""
        return self._map("prox", self._rows, centres, step)

    def mix(self, x: Tree) -> Tree:
        """Wx, with the network's weights. Each node sends its row to every neighbour.

        A row may have any shape, and d numbers are one vector. A tuple of arrays travels together,
        in the time of one exchange.
        """
        return jax.tree.map(jnp.subtract, x, self.disagreement(x))

    def disagreement(self, x: Tree) -> Tree:
        """x - Wx, at the cost of `mix`, and without its rounding near consensus."""
        return self._send("disagreement", x)

    def compressed(self, x: ArrayLike, compressor: Callable[..., Any]) -> tuple[Array, Array]:
        """q = Q(x) row by row, and q - Wq. Each row travels as one vector, in the bits of its code.

        `compressor` comes from `rules.compressor`.
        """
        sent, bits = compressor(self._shaped(x, self._rows), _new_key())
        sent = self._shaped(sent, self._rows)
        call(Operation("compressed"), [], jnp.asarray(bits, float))
        return sent, self.disagreement(sent)

    def laplacian(self, x: Tree) -> Tree:
        """Σ_j (x_i - x_j) over each node's neighbours, at the cost of `mix`."""
        return self._send("laplacian", x)

    def push(self, x: Tree) -> Tree:
        """Cx, at the cost of `mix`: each node shares its row equally with those it can send to.

        It keeps a share itself, so the rows keep their sum. The links may be one-way.
        """
        return self._send("push", x)

    def pull(self, x: Tree) -> Tree:
        """Rx, at the cost of `mix`: each node takes the mean of its row and those it receives."""
        return self._send("pull", x)

    def pull_push(self, pulled: Array, pushed: Array) -> tuple[Array, Array]:
        """`pull` of one array and `push` of another, in the time of one exchange."""
        if len(jax.tree.leaves((pulled, pushed))) != 2:
            raise ValueError("pull_push takes two arrays; stack what should travel together")
        return self._send("pull_push", (pulled, pushed))

    @property
    def _rows(self) -> tuple[int, int]:
        return self.n, self.dim

    def _send(self, name: str, x: Tree) -> Tree:
        leaves, structure = jax.tree.flatten(x)
        for leaf in leaves:
            if jnp.shape(leaf)[:1] != (self.n,):
                raise ValueError(
                    f"what is sent needs a row for each node, not shape {jnp.shape(leaf)}"
                )
        arrays = [jnp.asarray(leaf, self.dtype) for leaf in leaves]
        results = call(Operation(name), [(each.shape, self.dtype) for each in arrays], *arrays)
        return jax.tree.unflatten(structure, results)


@dataclasses.dataclass(frozen=True)
class End(_Asker):
    """One node of a pair. Its methods are `Net`'s, for this node alone."""

    end: int

    @property
    def degree(self) -> Scalar:
        return self._ask("degree")

    @property
    def smoothness(self) -> Scalar:
        return self._ask("local_smoothness")

    @property
    def strong_convexity(self) -> Scalar:
        return self._ask("local_strong_convexity")

    def send(self, message: ArrayLike) -> Array:
        """States that this node sends an array to the other, and returns the array.

        An end that calls this anywhere is charged for these messages alone, each time a call runs.
        """
        message = jnp.asarray(message)
        return call(Operation("send", self.end), [(message.shape, message.dtype)], message)[0]

    def gradient(self, theta: ArrayLike, *, batch: int | None = None) -> Vector:
        if batch is None:
            return self._map("gradient", (self.dim,), theta)
        return self._draw("batch_gradient", (self.dim,), theta, batch)

    def argmin(self, y: ArrayLike) -> Vector:
        return self._map("argmin", (self.dim,), y)

    def local_prox(self, centre: ArrayLike, step: ArrayLike) -> Vector:
        return self._map("local_prox", (self.dim,), centre, step)

    def prox(self, centre: ArrayLike, step: ArrayLike) -> Vector:
        return self._map("prox", (self.dim,), centre, step)


class Pair(_Common):
    """The two nodes of an exchange."""

    @property
    def first(self) -> End:
        return End(self.n, self.dim, self.dtype, 0)

    @property
    def second(self) -> End:
        return End(self.n, self.dim, self.dtype, 1)
