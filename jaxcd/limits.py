"""The largest inputs that jaxcd takes. Each limit is checked before memory is allocated."""

from jaxcd.errors import InputError

NODES = 10**7
EDGES = 5 * 10**7
RANDOM_EDGES = 2 * 10**7  # networkx draws them, at hundreds of bytes each
FEATURES = 10**7
COLUMNS = 10**6  # of a table
VALUES = 25 * 10**7  # of a dense data set
DENSIFIED_VALUES = 5 * 10**7  # of a sparse data set that is standardized
STATE_VALUES = 125 * 10**6  # of an array that a run keeps, such as every node's θ
KEPT_VALUES = 5 * 10**7  # of the inverse Hessians that a run keeps; beyond, it keeps none
FILE_BYTES = 2**30  # after decompression
# A compressed file may grow to SMALL_BYTES, or to EXPANSION times its size if that is more.
SMALL_BYTES, EXPANSION = 2**26, 100


def require_within(count: float, most: int, what: str, hint: str) -> None:
    """Refuses a `count` of `what` above the limit `most`, with a `hint` on what to change."""
    if count > most:
        raise InputError(f"{round(count):,} {what}, and the limit is {most:,}: {hint}")
