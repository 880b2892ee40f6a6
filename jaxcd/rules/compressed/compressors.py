"""Ways to send a vector in fewer bits. Each counts a code of fixed length, with all its parts.

Q is contractive if E|Q(x) - x|² ≤ (1 - ω)|x|², and unbiased if EQ(x) = x. An unbiased Q with
E|Q(x) - x|² ≤ ν|x|² is contractive once divided by 1 + ν.
"""

import abc
import dataclasses
import math
import numbers
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jaxcd._arrays import Vector
from jaxcd._random import uniform
from jaxcd._xla.native import map_rows
from jaxcd._xla.reductions import is_among_largest
from jaxcd.errors import ArgumentError, InputError, require_choice, require_count, require_number

USUAL_KEEP, USUAL_LEVELS = 0.1, 3
# The strengths that a search tries. These levels use every code of 1, 2, 3, 4 and 6 bits.
_SHARES, _LEVELS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0), (1, 3, 7, 15, 63)
CompressorLike = str | Callable[[Vector, PRNGKeyArray], tuple[Vector, ArrayLike]]


class Strength(NamedTuple):
    """The argument that sets how hard a compressor compresses, its value, and the values to try."""

    name: str
    value: float
    options: tuple[float, ...]


@dataclasses.dataclass(frozen=True)
class Compressor(abc.ABC):
    """Maps a row for each node, and a key, to what the receivers decode and the bits of a row."""

    can_be_unbiased: ClassVar[bool] = True
    unbiased: bool = dataclasses.field(default=False, kw_only=True)

    @abc.abstractmethod
    def __call__(self, x: Array, key: PRNGKeyArray) -> tuple[Array, ArrayLike]: ...

    @abc.abstractmethod
    def contraction(self, dim: int) -> float:
        """The ω that default steps assume."""

    def variance(self, dim: int) -> float:
        """The ν that default steps assume."""
        return 1 / self.contraction(dim) - 1

    def strength(self, dim: int) -> Strength | None:
        return None

    def with_strength(self, strength: float) -> Self:
        """Returns the compressor with another value of its `strength`."""
        return self


@dataclasses.dataclass(frozen=True)
class Whole(Compressor):
    def __call__(self, x: Array, key: PRNGKeyArray) -> tuple[Array, int]:
        return x, x.shape[1] * _float_bits(x)

    def contraction(self, dim: int) -> float:
        return 1.0


@dataclasses.dataclass(frozen=True)
class _Sparsifier(Compressor):
    """It keeps a `number` of entries, or else a `share` of them."""

    number: int | None
    share: float

    def count(self, dim: int) -> int:
        return min(dim, self.number or max(1, math.ceil(round(self.share * dim, 9))))

    def contraction(self, dim: int) -> float:
        return self.count(dim) / dim

    def strength(self, dim: int) -> Strength:
        """Shares that keep the same number of entries are tried once."""
        own = self.number or self.share
        shares = {self.with_strength(each).count(dim): each for each in (*_SHARES, own)}
        return Strength("keep", own, tuple(shares[count] for count in sorted(shares)))

    def with_strength(self, strength: float) -> Self:
        number, share = _checked_keep(strength)
        return dataclasses.replace(self, number=number, share=share)

    def keep(self, x: Array, sizes: Array) -> tuple[Array, int]:
        dim, count = x.shape[1], self.count(x.shape[1])
        index_bits = (dim - 1).bit_length() * (count < dim)
        # A product, so that a NaN that is left out still shows that the run diverged.
        return x * is_among_largest(sizes, count), count * (_float_bits(x) + index_bits)


@dataclasses.dataclass(frozen=True)
class TopK(_Sparsifier):
    can_be_unbiased = False

    def __call__(self, x: Array, key: PRNGKeyArray) -> tuple[Array, int]:
        return self.keep(x, jnp.abs(x))


@dataclasses.dataclass(frozen=True)
class RandK(_Sparsifier):
    def __call__(self, x: Array, key: PRNGKeyArray) -> tuple[Array, int]:
        kept, bits = self.keep(x, uniform(key, x.shape, x.dtype))
        return kept / self.contraction(x.shape[1]) if self.unbiased else kept, bits


@dataclasses.dataclass(frozen=True)
class Qsgd(Compressor):
    """Rounds each entry at random to a multiple of the norm over `levels`."""

    levels: int
    by_max: bool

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

    def strength(self, dim: int) -> Strength:
        return Strength("levels", self.levels, tuple(sorted({*_LEVELS, self.levels})))

    def with_strength(self, strength: float) -> Self:
        return dataclasses.replace(self, levels=int(strength))

    def variance(self, dim: int) -> float:
        """By the largest entry the bound is far too high, so this is that of Gaussian rows."""
        bound = super().variance(dim)
        return min(bound, math.log(2 * dim) / (3 * self.levels**2)) if self.by_max else bound


@dataclasses.dataclass(frozen=True)
class Sign(Compressor):
    can_be_unbiased = False

    def __call__(self, x: Array, key: PRNGKeyArray) -> tuple[Array, int]:
        size = map_rows(lambda own: jnp.abs(own).mean(), x)[:, None]
        return jnp.where(x < 0, -size, size), _float_bits(x) + x.shape[1]

    def contraction(self, dim: int) -> float:
        """It depends on the row, from 1/d to 1."""
        return 1 / math.sqrt(dim)


@dataclasses.dataclass(frozen=True)
class Own(Compressor):
    """A user's function of one vector, taken to have the form that is needed."""

    function: Callable[..., Any]

    def __call__(self, x: Array, key: PRNGKeyArray) -> tuple[Array, Array]:
        result = jax.vmap(self.function)(x, jax.random.split(key, len(x)))
        shapes = [jnp.shape(each) for each in result] if isinstance(result, tuple) else None
        if shapes != [x.shape, (len(x),)]:
            raise InputError("a compressor must return the decoded vector and its number of bits")
        return result

    def contraction(self, dim: int) -> float:
        return USUAL_KEEP


def _float_bits(x: Array) -> int:
    return jnp.finfo(x.dtype).bits


def compressor(
    kind: CompressorLike = "top_k",
    *,
    keep: float | None = None,
    levels: int | None = None,
    unbiased: bool = False,
) -> Compressor:
    """What `net.compressed` takes.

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
    number, share = _checked_keep(USUAL_KEEP if keep is None else keep)
    require_count("levels", sizes := USUAL_LEVELS if levels is None else levels, most=2**24)
    kinds: dict[str, Compressor] = {
        "top_k": TopK(number, share),
        "rand_k": RandK(number, share),
        "qsgd": Qsgd(int(sizes), by_max=False),
        "qsgd_max": Qsgd(int(sizes), by_max=True),
        "sign": Sign(),
        "none": Whole(),
    }
    if not callable(kind):
        require_choice("compressor", kind, kinds)
    chosen = Own(kind) if callable(kind) else kinds[kind]
    name = getattr(kind, "__name__", kind)
    for key, value, taker in (("keep", keep, _Sparsifier), ("levels", levels, Qsgd)):
        if value is not None and not isinstance(chosen, taker):
            takers = " or ".join(each for each in kinds if isinstance(kinds[each], taker))
            hint = f"has no effect on the compressor {name}; drop it, or choose {takers}"
            raise ArgumentError(key, value, hint)
    if unbiased and not chosen.can_be_unbiased:
        able = ", ".join(each for each in kinds if kinds[each].can_be_unbiased)
        hint = f"is biased, and this rule needs an unbiased compressor; choose from {able}"
        raise ArgumentError("compressor", kind, hint)
    return dataclasses.replace(chosen, unbiased=unbiased)


def _checked_keep(keep: float) -> tuple[int | None, float]:
    require_number("keep", keep, above=0)
    if isinstance(keep, numbers.Integral):
        if keep == 1:
            hint = "write 1.0 for all entries, or for one a tiny share such as 1e-9"
            raise ArgumentError("keep", keep, f"could be a count or a share; {hint}")
        return int(keep), 1.0
    if keep > 1:
        raise ArgumentError("keep", keep, "must be a whole number of entries, or a share up to 1.0")
    return None, float(keep)
