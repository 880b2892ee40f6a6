"""What a run pays for: the `Costs` that a rule reports, and the table that describes them."""

from typing import NamedTuple


class CostSpec(NamedTuple):
    """How results, figures and the report present one cost.

    Attributes:
        title: The label of its axis.
        unit: The words that follow an amount in a sentence, as in "4,244 vectors".
        follows: A cost of which it is often a fixed multiple. Unless it is ranked, it then gets a
            figure only if that multiple differs between the rules.
        field: Its attribute of `Trace`, if that differs from its name.
        column: The column of its final value in the tables, if that differs from its name.
    """

    title: str
    unit: str
    follows: str | None = None
    field: str | None = None
    column: str | None = None


# The loop counts the iterations, and a clock the time. Each other row is a field of `Costs`.
COSTS = {
    "iterations": CostSpec("Iterations", "iterations", field="iteration"),
    "vectors": CostSpec("Vectors sent", "vectors"),
    "gradients": CostSpec("Local gradients", "local gradients"),
    "time": CostSpec("Simulated time", "units of time"),
    "bits": CostSpec("Bits sent", "bits", follows="vectors"),
    "samples": CostSpec("Samples read", "samples", follows="gradients", column="samples_read"),
    "rounds": CostSpec("Communication rounds", "rounds", follows="iterations"),
}
