"""Random regular graphs by pairing stubs.

networkx starts again whenever its pairing is stuck, which dominates a sweep over thousands of small
graphs. Here the few bad pairs are mended by switches. Neither way is exactly uniform.
"""

import random

import numpy as np


def draw_regular(n: int, degree: int, rng: random.Random) -> np.ndarray:
    """The edges of a simple graph with this degree everywhere. It may be disconnected."""
    shuffle = np.random.default_rng(rng.getrandbits(64)).permutation
    if degree == 2:  # connected only as a single cycle, which pairing seldom gives
        order = shuffle(n)
        return np.stack([order, np.roll(order, 1)], axis=1)
    dense = 2 * degree >= n  # switches need room, so draw the complement
    stubs = np.repeat(np.arange(n), n - 1 - degree if dense else degree)
    while (codes := _mend(shuffle(stubs).reshape(-1, 2), n, rng)) is None:
        pass
    if dense:
        absent = np.tri(n, dtype=bool)
        absent.flat[codes] = True
        codes = np.flatnonzero(~absent)
    return np.stack(np.divmod(codes, n), axis=1)


def _mend(pairs: np.ndarray, n: int, rng: random.Random) -> np.ndarray | None:
    """Trade each loop or repeat (a, b) and a random edge (c, d) for (a, c) and (b, d).

    Returns each edge as low * n + high, or None in the rare case that no trade is found.
    """

    def code(first: int, second: int) -> int:
        return first * n + second if first < second else second * n + first

    codes = np.sort(pairs.min(axis=1) * n + pairs.max(axis=1))
    bad = (codes % (n + 1) == 0) | (np.diff(codes, prepend=-1) == 0)
    edges = codes[~bad].tolist()
    present = set(edges)
    for pair in codes[bad].tolist():
        a, b = divmod(pair, n)
        for _ in range(20 * len(edges)):
            place, flipped = divmod(int(2 * len(edges) * rng.random()), 2)
            c, d = divmod(edges[place], n)[:: -1 if flipped else 1]
            first, second = code(a, c), code(b, d)
            if a != c and b != d and first not in present and second not in present:
                break
        else:
            return None
        present.remove(edges[place])
        present.update((first, second))
        edges[place] = first
        edges.append(second)
    return np.array(edges, np.int64)
