"""Digests by which a later command knows that it was given the same settings and the same code."""

import dataclasses
import functools
import hashlib
import re
import types
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path

import jax
import numpy as np

from jaxcd import _user_code
from jaxcd._user_code import UserFunction, has_user_code, is_users, uncertain_digest, user_code_in
from jaxcd.errors import InputError
from jaxcd.protocol.estimators import Estimator
from jaxcd.protocol.identity import digest_of
from jaxcd.protocol.step_sizes import Schedule, StepSize
from jaxcd.results.records import CodeDigests
from jaxcd.rules import Rule
from jaxcd.rules.compressed.compressors import Sparsifier
from jaxcd.sweep.setting import Setting

# What a user's function of the seed builds is compared at this many of a job's seeds.
_SEEDS_COMPARED = 8
_LIBRARIES = ("jax", "numpy", "optax", "scipy")
# A class's name enters its digest. A renamed class keeps the name that stored digests were made of.
_STORED_NAMES = {
    "_OptaxOptimizer": "_Written",
    "_OptaxSchedule": "_OptaxCall",
    "CachedSelection": "Cached",
    "EdgeValues": "EdgeLaw",
    "Identity": "Whole",
    "Msda": "Chebyshev",
    "UserCompressor": "Own",
    "DenseCoupling": "Dense",
    "DiagonalCoupling": "Diagonal",
    "JointServer": "Joint",
    "LeastSquares": "Squares",
    "QrLeastSquares": "Compressed",
    "SeparableServer": "Separable",
    "SlicedEll": "Tiles",
    "SparseFeatures": "Sparse",
    "UserPenalty": "OwnPenalty",
}


def fingerprint(value: object) -> str:
    """Returns a digest of an object's arrays and fields. It leaves users' code to `code_of`."""
    digest = hashlib.sha256()
    for piece in _pieces(value):
        digest.update(piece.encode() if isinstance(piece, str) else piece)
    return digest.hexdigest()[:16]


def code_of(setting: Setting, seeds: range) -> CodeDigests | None:
    """Returns the digests of a setting's own code, or None if it has none."""
    case, seeds = setting.case, seeds[:_SEEDS_COMPARED]
    # A user's function may return a built-in rule, whose program and numbers then identify it.
    has_user_rule = setting.label.has_user_rule or has_user_code(setting.rule)
    if not (has_user_rule or setting.label.is_user_built or holds_code(setting)):
        return None
    run, built = setting.run(seeds.start), None
    digests = _rule_digests(setting, seeds.start) if has_user_rule else []
    for code in user_code_in((run.problem, run.clock, getattr(run.graph, "network", None))):
        # A user's own class of problem, clock or network is not traced.
        digests.append(code.digest if isinstance(code, UserFunction) else uncertain_digest())
    if setting.label.is_user_built:
        built = fingerprint([(case.graph(s), case.problem(s)[0], case.clock(s)) for s in seeds])
    programs = _user_code.joined_digest(digests)
    return CodeDigests(
        seeds=[seeds.start, seeds.stop],
        programs=programs if _user_code.is_certain(programs) else None,
        built=built,
        tracer=_tracer(),
    )


def holds_code(setting: Setting) -> bool:
    """Whether the setting's runs call a user's code, and not only read arrays that it built."""
    case, seed = setting.case, setting.seeds.start
    network = getattr(case.graph(seed), "network", None)
    return has_user_code((setting.rule, case.problem(seed)[0], case.clock(seed), network))


def _rule_digests(setting: Setting, seed: int) -> list[str]:
    """Covers the rule's program at each option of a search, and what the engine reads off it."""
    knobs = setting.knobs(seed)
    options = [{name: each} for name, knob in knobs.items() for each in knob.options]
    digests = [fingerprint(knobs)]
    for values in [{}, *options]:
        try:
            run = setting.run(seed, values)
        except InputError:  # these values do not suit this problem
            continue
        rule = run.rule
        digests += [digest_of(rule, run.problem, run.graph), fingerprint(_numbers_of(rule))]
    return [*digests, repr((rule.actor, rule.dual, rule.heeds_loss))]


def _numbers_of(rule: Rule) -> list[np.ndarray]:
    """Returns the prepared rule's numbers, less the last digits that an eigensolver may vary."""
    parts = (np.frexp(np.asarray(leaf, float)) for leaf in jax.tree.leaves(rule))
    return [np.stack([fraction.round(9), exponent]) for fraction, exponent in parts]


@functools.cache
def _tracer() -> str:
    digest = hashlib.sha256(repr([metadata.version(name) for name in _LIBRARIES]).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _pieces(value: object) -> Iterator[str | bytes]:
    if isinstance(value, np.ndarray | jax.Array):
        if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        yield from (repr((value.shape, value.dtype)), np.asarray(value).tobytes())
    elif (parts := _parts(value)) is None:
        yield re.sub(r" at 0x\w+", "", repr(value))
    else:
        for part in parts:
            yield from _pieces(part)


def _parts(value: object) -> Sequence[object] | None:
    """Returns the values that an object's digest is made of, or None if it is made of its repr."""
    if isinstance(value, UserFunction) or (callable(value) and is_users(value)):
        return []
    match value:
        case type() | types.FunctionType():
            return [_STORED_NAMES.get(value.__qualname__, value.__qualname__)]
        case Mapping():
            return list(value.items())
        case list() | tuple():
            return list(value)
        case frozenset():
            return sorted(map(repr, value))
        # These parts of a rule give the values that stored digests were made of.
        case StepSize(scale=scale, size=size, schedule=None):
            return [scale, size]
        case StepSize(scale=scale, size=size, schedule=Schedule() as schedule):
            return [scale, size, None if schedule.is_default else schedule]
        case Estimator(key=None, batch=None):
            return []
        case Estimator(key="batch", batch=batch):
            return [batch]
        case Sparsifier(unbiased=unbiased, keep=keep):
            count, share = (keep, 1.0) if isinstance(keep, int) else (None, keep)
            return [type(value), unbiased, count, share]
    if dataclasses.is_dataclass(value):
        fields = [(each, getattr(value, each.name, None)) for each in dataclasses.fields(value)]
        used = {f.name: own for f, own in fields if "optional" in f.metadata and own is not None}
        return [type(value), *(own for each, own in fields if each.repr), *used.items()]
    return [value.__wrapped__] if hasattr(value, "__wrapped__") else None
