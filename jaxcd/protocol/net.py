"""All that a rule sees of the problem and the graph. It never sees the edges themselves."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxcd._arrays import Index, PerNodeVectors, Scalar, Tree, Vector
from jaxcd._random import random_bits
from jaxcd.errors import require_count
from jaxcd.protocol.tracing.operations import Operation, call, new_key_data

MAX_BATCH = 2**14
# A compressor maps the rows and a random key to the rows that are received, and the bits of each.
CompressRows = Callable[[Array, PRNGKeyArray], tuple[ArrayLike, ArrayLike]]


def require_batch(batch: int | None) -> None:
    if batch is not None:
        require_count("batch", batch, most=MAX_BATCH)


def _new_key() -> PRNGKeyArray:
    return jax.random.wrap_key_data(new_key_data(), impl="threefry2x32")


@dataclasses.dataclass(frozen=True)
class _Caller:
    """Records operations while a rule is traced. It holds only the shapes of their results."""

    n: int
    dim: int
    dtype: DTypeLike

    def _call(self, name: str, shape: tuple[int, ...] = (), *operands: Array) -> Array:
        operation = Operation(name, getattr(self, "end", None))
        return call(operation, [(shape, self.dtype)], *operands)[0]

    def _map(self, name: str, x: ArrayLike, *steps: ArrayLike) -> Array:
        """Records an operation that maps an array of θ's shape to another."""
        # A step for each node may come as a column, which is how it multiplies θ.
        own = [jnp.broadcast_to(jnp.squeeze(jnp.asarray(each)), self._shape[:-1]) for each in steps]
        own = [jnp.asarray(each, self.dtype) for each in own]
        return self._call(name, self._shape, self._shaped(x), *own)

    def _gradient(self, full: str, sampled: str, x: ArrayLike, batch: int | None) -> Array:
        """Records the operation `full`, or with a batch `sampled`, which also takes random bits."""
        if batch is None:
            return self._map(full, x)
        require_batch(batch)
        bits = random_bits(_new_key(), (*self._shape[:-1], batch))
        return self._call(sampled, self._shape, self._shaped(x), bits)

    @property
    def _shape(self) -> tuple[int, ...]:
        """The shape of θ, at one end of a pair or at all nodes."""
        return (self.dim,) if hasattr(self, "end") else (self.n, self.dim)

    def _shaped(self, x: ArrayLike) -> Array:
        if jnp.shape(x) != (shape := self._shape):
            raise ValueError(f"this call takes an array of shape {shape}, not {jnp.shape(x)}")
        return jnp.asarray(x, self.dtype)


class Spectrum(_Caller):
    """Eigenvalues of the mixing matrix W, and of the graph's Laplacian."""

    @property
    def mixing_second(self) -> Scalar:
        """λ_2(W), the largest below 1."""
        return self._call("mixing_second")

    @property
    def mixing_lowest(self) -> Scalar:
        return self._call("mixing_lowest")

    @property
    def laplacian_second(self) -> Scalar:
        """The lowest above 0."""
        return self._call("laplacian_second")

    @property
    def laplacian_largest(self) -> Scalar:
        return self._call("laplacian_largest")


class _Constants(_Caller):
    """The constants that every node knows at no cost."""

    @property
    def number(self) -> Index:
        """How many rounds or exchanges came before this one."""
        return call(Operation("number"), [((), jnp.int32)])[0]

    def key(self) -> PRNGKeyArray:
        """Returns a new JAX random key at each call, from the run's seed."""
        return _new_key()

    @property
    def smoothness(self) -> Scalar:
        """The largest M_i."""
        return self._call("smoothness")

    def batch_smoothness(self, batch: int | None) -> Scalar:
        """Returns M + (M_1 - M)/b, the mean smoothness of a batch. M_1 is that of one sample."""
        whole = self.smoothness
        return whole if batch is None else whole + (self._call("row_smoothness") - whole) / batch

    @property
    def strong_convexity(self) -> Scalar:
        """The least μ_i."""
        return self._call("strong_convexity")

    @property
    def spectrum(self) -> Spectrum:
        return Spectrum(self.n, self.dim, self.dtype)


class Net(_Constants):
    """The whole network. Row i of an array belongs to node i."""

    @property
    def first_theta(self) -> PerNodeVectors:
        """Where primal rules start: one shared point, or `first_argmins`, by `initial_point`."""
        return self._call("first_theta", self._shape)

    @property
    def first_y(self) -> PerNodeVectors:
        """Where dual rules start. The rows sum to 0."""
        return self._call("first_y", self._shape)

    @property
    def first_argmins(self) -> PerNodeVectors:
        """`argmins(first_y)`, which is charged once. In averaging these are the nodes' values."""
        return self._call("first_argmins", self._shape)

    @property
    def degrees(self) -> Float[Array, "n 1"]:
        return self._call("degree", (self.n, 1))

    @property
    def local_smoothness(self) -> Float[Array, "n 1"]:
        """Each M_i."""
        return self._call("local_smoothness", (self.n, 1))

    @property
    def local_strong_convexity(self) -> Float[Array, "n 1"]:
        """Each μ_i."""
        return self._call("local_strong_convexity", (self.n, 1))

    def gradients(self, theta: ArrayLike, *, batch: int | None = None) -> PerNodeVectors:
        """Returns ∇f_i(θ_i), which costs a gradient at each node.

        With `batch`, it is an unbiased estimate from that many samples, drawn with replacement.
        """
        return self._gradient("gradient", "batch_gradient", theta, batch)

    def saga_gradients(self, theta: ArrayLike, *, batch: int | None) -> PerNodeVectors:
        """Returns a minibatch gradient that is corrected by each sample's last gradient.

        The table of those starts at 0, and each call updates it. `batch=None` renews all of it.
        """
        return self._gradient("saga_refill", "saga_gradient", theta, batch)

    def argmins(self, y: ArrayLike) -> PerNodeVectors:
        """Returns argmin f_i(θ) - <y_i, θ>, which counts as a gradient at each node."""
        return self._map("argmin", y)

    def local_prox(self, centres: ArrayLike, step: ArrayLike) -> PerNodeVectors:
        """Returns argmin f_i(θ) + |θ - centre_i|² / (2 step), at the cost of `gradients`."""
        return self._map("local_prox", centres, step)

    def prox(self, centres: ArrayLike, step: ArrayLike) -> PerNodeVectors:
        """Returns the prox of the non-smooth term, if there is one. It is free."""
        return self._map("prox", centres, step)

    def mix(self, x: Tree) -> Tree:
        """Returns Wx, with the network's weights. Each node sends its row to every neighbour.

        A row may have any shape, and d numbers are one vector. A tuple of arrays travels together,
        in the time of one exchange.
        """
        return jax.tree.map(jnp.subtract, x, self.disagreement(x))

    def disagreement(self, x: Tree) -> Tree:
        """Returns x - Wx, at the cost of `mix`, and without its rounding near consensus."""
        return self._send("disagreement", x)

    def compressed(self, x: ArrayLike, compressor: CompressRows) -> tuple[Array, Array]:
        """Returns q = Q(x), which is compressed row by row, and q - Wq.

        Each row travels as one vector, in the bits of its code. `compressor` comes from
        `rules.compressor`.
        """
        sent, bits = compressor(self._shaped(x), _new_key())
        sent = self._shaped(sent)
        call(Operation("compressed"), [], jnp.asarray(bits, float))
        return sent, self.disagreement(sent)

    def laplacian(self, x: Tree) -> Tree:
        """Returns Σ_j (x_i - x_j) over each node's neighbours, at the cost of `mix`."""
        return self._send("laplacian", x)

    def push(self, x: Tree) -> Tree:
        """Returns Cx, at the cost of `mix`. The links may be one-way.

        Each node divides its row equally among itself and its out-neighbours, which keeps the sum.
        """
        return self._send("push", x)

    def pull(self, x: Tree) -> Tree:
        """Returns Rx, at the cost of `mix`: each node averages its row and those it receives."""
        return self._send("pull", x)

    def pull_push(self, pulled: Array, pushed: Array) -> tuple[Array, Array]:
        """Returns `pull` of one array and `push` of another, in the time of one exchange."""
        if len(jax.tree.leaves((pulled, pushed))) != 2:
            raise ValueError("pull_push takes two arrays; stack what should travel together")
        return self._send("pull_push", (pulled, pushed))

    def _send(self, name: str, x: Tree) -> Tree:
        leaves, structure = jax.tree.flatten(x)
        if odd := [shape for shape in map(jnp.shape, leaves) if shape[:1] != (self.n,)]:
            raise ValueError(f"what is sent needs a row for each node, not shape {odd[0]}")
        arrays = [jnp.asarray(leaf, self.dtype) for leaf in leaves]
        results = call(Operation(name), [(each.shape, self.dtype) for each in arrays], *arrays)
        return jax.tree.unflatten(structure, results)


@dataclasses.dataclass(frozen=True)
class End(_Caller):
    """One node of a pair. Its methods are `Net`'s, for this node alone."""

    end: int

    @property
    def degree(self) -> Scalar:
        return self._call("degree")

    @property
    def smoothness(self) -> Scalar:
        return self._call("local_smoothness")

    @property
    def strong_convexity(self) -> Scalar:
        return self._call("local_strong_convexity")

    def send(self, message: ArrayLike) -> Array:
        """States that this node sends an array to the other, and returns the array.

        An end that calls this anywhere is charged for these messages alone, each time a call runs.
        """
        message = jnp.asarray(message)
        return call(Operation("send", self.end), [(message.shape, message.dtype)], message)[0]

    def gradient(self, theta: ArrayLike, *, batch: int | None = None) -> Vector:
        return self._gradient("gradient", "batch_gradient", theta, batch)

    def argmin(self, y: ArrayLike) -> Vector:
        return self._map("argmin", y)

    def local_prox(self, centre: ArrayLike, step: ArrayLike) -> Vector:
        return self._map("local_prox", centre, step)

    def prox(self, centre: ArrayLike, step: ArrayLike) -> Vector:
        return self._map("prox", centre, step)


class Pair(_Constants):
    """The two nodes of an exchange."""

    @property
    def first(self) -> End:
        return End(self.n, self.dim, self.dtype, 0)

    @property
    def second(self) -> End:
        return End(self.n, self.dim, self.dtype, 1)
