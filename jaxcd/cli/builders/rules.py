"""Rules with a part that may be a user's function, named as module.function."""

import functools
from collections.abc import Callable
from typing import Any

from jaxcd import rules
from jaxcd.cli.importing import import_function


def pairing(selection: str, step: str | float, relaxation: float, polls: bool | None) -> rules.Rule:
    choose = import_function("selection", selection) if "." in str(selection) else selection
    return rules.pairing(choose, step, relaxation=relaxation, polls=polls)


def _with_own_compressor(build: Callable[..., rules.Rule]) -> Callable[..., rules.Rule]:
    @functools.wraps(build, assigned=())  # for its signature alone
    def built(*, compressor: Any, **options: Any) -> rules.Rule:
        if isinstance(compressor, str) and "." in compressor:
            compressor = import_function("compressor", compressor)
        return build(compressor=compressor, **options)

    return built


choco, lead = map(_with_own_compressor, (rules.choco, rules.lead))
