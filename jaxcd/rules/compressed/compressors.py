"""Ways to send a vector in fewer bits, and the base class of the rules that use them.

Each compressor counts a code of fixed length, with all its parts.
Q is contractive if E|Q(x) - x|² ≤ (1 - ω)|x|², and unbiased if EQ(x) = x. An unbiased Q with
E|Q(x) - x|² ≤ ν|x|² is contractive once divided by 1 + ν.
"""

import abc
import dataclasses
import math
import numbers
from collections.abc import Callable
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jaxcd._arrays import Number, Vector
from jaxcd._random import uniform
from jaxcd._xla.native import map_rows
from jaxcd._xla.reductions import is_among_largest
from jaxcd.errors import ArgumentError, InputError, require_choice, require_count, require_number
from jaxcd.problems import Problem
from jaxcd.protocol.knobs import Knob, knob, part
from jaxcd.rules.gradient_method import GradientRounds

_DEFAULT_KEEP, _DEFAULT_LEVELS = 0.1, 3
# The values that a search tries. These levels use every code of 1, 2, 3, 4 and 6 bits.
_SHARES, _LEVELS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0), (1, 3, 7, 15, 63)
CompressorFunction = Callable[[Vector, PRNGKeyArray], tuple[Vector, ArrayLike]]
CompressorLike = str | CompressorFunction


@dataclasses.dataclass(frozen=True)
class Compressor(abc.ABC):
    """Maps a vector for each node, and a key, to what is decoded and the bits of one vector."""

    can_be_unbiased: ClassVar[bool] = True
    unbiased: bool = dataclasses.field(default=False, kw_only=True)

    @abc.abstractmethod
    def __call__(self, x: Array, key: PRNGKeyArray) -> tuple[Array, ArrayLike]: ...

    @abc.abstractmethod
    def contraction(self, dim: int) -> float:
        """Returns the ω that default steps assume."""

    def variance(self, dim: int) -> float:
        """Returns the ν that default steps assume."""
        return 1 / self.contraction(dim) - 1


class Identity(Compressor):
    def __call__(self, x: Array, key: PRNGKeyArray) -> tuple[Array, int]:
        return x, x.shape[1] * _float_bits(x)

    def contraction(self, dim: int) -> float:
        return 1.0


def _keep_options(own: "Sparsifier", problem: Problem) -> Knob:
    """Returns the shares to try. Those that keep the same number of entries are tried once."""
    shares = {type(own)(each).count(problem.dim): each for each in (*_SHARES, own.keep)}
    return Knob(own.keep, options=tuple(shares[count] for count in sorted(shares)), costs=("bits",))


def _level_options(own: "Qsgd", problem: Problem) -> Knob:
    return Knob(own.levels, options=tuple(sorted({*_LEVELS, own.levels})), costs=("bits",))


@dataclasses.dataclass(frozen=True)
class Sparsifier(Compressor):
    """Sends some of the entries: `keep` of them if that is an integer, and otherwise that share."""

    keep: int | float = knob(_DEFAULT_KEEP, search=_keep_options)

    def count(self, dim: int) -> int:
        count = self.keep if isinstance(self.keep, int) else math.ceil(round(self.keep * dim, 9))
        return min(dim, max(1, count))

    def contraction(self, dim: int) -> float:
        return self.count(dim) / dim

    def largest(self, x: Array, sizes: Array) -> tuple[Array, int]:
        """Returns x with only its entries of the largest `sizes`, and the bits of one vector."""
        dim, count = x.shape[1], self.count(x.shape[1])
        index_bits = (dim - 1).bit_length() if count < dim else 0
        # This is a product, so that a NaN that is left out still shows that the run diverged.
        return x * is_among_largest(sizes, count), count * (_float_bits(x) + index_bits)


class TopK(Sparsifier):
    can_be_unbiased = False

    def __call__(self, x: Array, key: PRNGKeyArray) -> tuple[Array, int]:
        return self.largest(x, jnp.abs(x))


class RandK(Sparsifier):
    def __call__(self, x: Array, key: PRNGKeyArray) -> tuple[Array, int]:
        kept, bits = self.largest(x, uniform(key, x.shape, x.dtype))
        return kept / self.contraction(x.shape[1]) if self.unbiased else kept, bits


@dataclasses.dataclass(frozen=True)
class Qsgd(Compressor):
    """Rounds each entry at random to a multiple of the norm over `levels`."""

    levels: int = knob(_DEFAULT_LEVELS, search=_level_options)
    by_max: bool = False

    def __call__(self, x: Array, key: PRNGKeyArray) -> tuple[Array, int]:
        dim = x.shape[1]
        norms = map_rows(lambda own: jnp.linalg.norm(own, math.inf if self.by_max else 2), x)
        unit = norms[:, None] / self.levels
        sizes = jnp.abs(x) / jnp.where(unit > 0, unit, 1) + uniform(key, x.shape, x.dtype)
        rounded = unit * jnp.sign(x) * jnp.minimum(jnp.floor(sizes), self.levels)
        bits = _float_bits(x) + dim * (1 + self.levels.bit_length())
        return rounded if self.unbiased else rounded * self.contraction(dim), bits

    def contraction(self, dim: int) -> float:
        squares = dim / (self.levels**2 * (4 if self.by_max else 1))
        return 1 / (1 + min(squares, math.sqrt(dim) / self.levels))

    def variance(self, dim: int) -> float:
        """With `by_max` the bound is far too high, so this returns the ν of Gaussian vectors."""
        bound = super().variance(dim)
        return min(bound, math.log(2 * dim) / (3 * self.levels**2)) if self.by_max else bound


class Sign(Compressor):
    can_be_unbiased = False

    def __call__(self, x: Array, key: PRNGKeyArray) -> tuple[Array, int]:
        size = map_rows(lambda own: jnp.abs(own).mean(), x)[:, None]
        return jnp.where(x < 0, -size, size), _float_bits(x) + x.shape[1]

    def contraction(self, dim: int) -> float:
        """Returns a middle value, since ω depends on the vector and ranges from 1/d to 1."""
        return 1 / math.sqrt(dim)


@dataclasses.dataclass(frozen=True)
class UserCompressor(Compressor):
    """Applies a user's function to each vector, and trusts it to be contractive or unbiased."""

    function: CompressorFunction

    def __call__(self, x: Array, key: PRNGKeyArray) -> tuple[Array, ArrayLike]:
        result = jax.vmap(self.function)(x, jax.random.split(key, len(x)))
        shapes = [jnp.shape(each) for each in result] if isinstance(result, tuple) else None
        if shapes != [x.shape, (len(x),)]:
            raise InputError("a compressor must return the decoded vector and its number of bits")
        return result

    def contraction(self, dim: int) -> float:
        return _DEFAULT_KEEP


def _float_bits(x: Array) -> int:
    return jnp.finfo(x.dtype).bits


def compressor(
    kind: CompressorLike = "top_k",
    *,
    keep: float | None = None,
    levels: int | None = None,
    unbiased: bool = False,
) -> Compressor:
    """Returns a compressor for `net.compressed`.

    Args:
        kind: "top_k", "rand_k", "qsgd", "qsgd_max", "sign", "none", or a function from one vector
            and a JAX key to the vector that is decoded and the bits that were sent.
        keep: For top_k and rand_k, a whole number of entries, or as a float their share.
            By default 0.1, rounded up.
        levels: For qsgd and qsgd_max, how many sizes an entry can have besides 0. By default 3.
        unbiased: Whether to give the unbiased form, and not the contractive one.

    >>> decoded, bits = compressor("top_k", keep=0.3)(jnp.float32([[1, -3, 2]]), jax.random.key(0))
    >>> abs(decoded).tolist(), bits
    ([[0.0, 3.0, 0.0]], 34)
    """
    kept = _checked_keep(_DEFAULT_KEEP if keep is None else keep)
    require_count("levels", sizes := _DEFAULT_LEVELS if levels is None else levels, most=2**24)
    kinds: dict[str, Compressor] = {
        "top_k": TopK(kept),
        "rand_k": RandK(kept),
        "qsgd": Qsgd(int(sizes), by_max=False),
        "qsgd_max": Qsgd(int(sizes), by_max=True),
        "sign": Sign(),
        "none": Identity(),
    }
    if not callable(kind):
        require_choice("compressor", kind, kinds)
    chosen = UserCompressor(kind) if callable(kind) else kinds[kind]
    name = getattr(kind, "__name__", kind)
    for key, value, taker in (("keep", keep, Sparsifier), ("levels", levels, Qsgd)):
        if value is not None and not isinstance(chosen, taker):
            takers = " or ".join(each for each in kinds if isinstance(kinds[each], taker))
            hint = f"has no effect on the compressor {name}; drop it, or choose {takers}"
            raise ArgumentError(key, value, hint)
    if unbiased and not chosen.can_be_unbiased:
        able = ", ".join(each for each in kinds if kinds[each].can_be_unbiased)
        hint = f"is biased, and this rule needs an unbiased compressor; choose from {able}"
        raise ArgumentError("compressor", kind, hint)
    return dataclasses.replace(chosen, unbiased=unbiased)


def _checked_keep(keep: float) -> int | float:
    require_number("keep", keep, above=0)
    if isinstance(keep, numbers.Integral):
        if keep == 1:
            hint = "write 1.0 for all entries, or for one a tiny share such as 1e-9"
            raise ArgumentError("keep", keep, f"could be a count or a share; {hint}")
        return int(keep)
    if keep > 1:
        raise ArgumentError("keep", keep, "must be a whole number of entries, or a share up to 1.0")
    return float(keep)


class CompressedMethod(GradientRounds):
    """A gradient method with a compressor as its third part."""

    compressor: Compressor = part(static=True, order=1)

    def unused_settings(self) -> list[str]:
        others = [name for name in ("keep", "levels") if not hasattr(self.compressor, name)]
        return super().unused_settings() + others


def gamma_range(start: Number, low: float) -> Knob:
    """Returns the range of the consensus step γ. At 1 a rule mixes as fast as if uncompressed."""
    reason = "beyond which it would mix faster than the weights that the other rules use"
    return Knob(float(start), low, 1, high_reason=reason)
