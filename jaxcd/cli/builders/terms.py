"""Builds the problems on data, with the keys that add a non-smooth term."""

import inspect
from collections.abc import Callable
from typing import Any

from jaxcd import problems
from jaxcd.cli.builders import plain
from jaxcd.cli.components import import_function
from jaxcd.errors import ArgumentError, InputError
from jaxcd.solvers.penalty import Penalty


def _term(
    l1: float, lower: float | None, upper: float | None, penalty: str | None, prox: str | None
) -> Penalty | None:
    bounds = {key: it for key, it in {"lower": lower, "upper": upper}.items() if it is not None}
    built_in = problems.elastic_net(l1, **bounds)
    asked = l1 != 0 or bounds
    if penalty is None and prox is None:
        return built_in if asked else None
    if penalty is None or prox is None:
        raise ArgumentError("prox" if prox is None else "penalty", None, "must be set")
    if asked:
        hint = "put them in your own term"
        raise InputError(f"problem.penalty cannot be joined with problem.l1 or a bound: {hint}")
    return problems.penalty(import_function("penalty", penalty), import_function("prox", prox))


def _with_term(build: Callable[..., problems.Problem]) -> Callable[..., problems.Problem]:
    """Returns a builder that takes the arguments of `build` and those of `_term`."""
    keys = inspect.signature(_term).parameters

    def penalized(**arguments: Any) -> problems.Problem:
        term = _term(**{key: arguments.pop(key) for key in keys})
        return build(**arguments) if term is None else problems.penalized(build(**arguments), term)

    # A component receives the keys that its signature names.
    names = [*inspect.signature(build).parameters, *keys]
    parameters = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
    penalized.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return penalized


least_squares = _with_term(problems.least_squares)
logistic = _with_term(problems.logistic)
softmax = _with_term(problems.softmax)
custom = _with_term(plain.custom)
