"""Rules with a part that may be a user's function, named as module.function."""

import functools
from collections.abc import Callable

from jaxcd import rules
from jaxcd.cli.importing import import_function


def pairing(selection: str, step: str | float, relaxation: float, polls: bool | None) -> rules.Rule:
    choose = import_function("selection", selection) if "." in str(selection) else selection
    return rules.pairing(choose, step, relaxation=relaxation, polls=polls)


def _with_user_compressor(build: Callable[..., rules.Rule]) -> Callable[..., rules.Rule]:
    """Wraps a rule's function so that `compressor` may also name a user's function."""

    @functools.wraps(build, assigned=())  # for its signature alone
    def built(*, compressor: object, **options: object) -> rules.Rule:
        if isinstance(compressor, str) and "." in compressor:
            compressor = import_function("compressor", compressor)
        return build(compressor=compressor, **options)

    return built


choco, lead = map(_with_user_compressor, (rules.choco, rules.lead))
