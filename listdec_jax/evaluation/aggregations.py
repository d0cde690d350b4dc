"""How often each aggregation of patch scores favours the intact frame (Zhang et al. 2024, Table 1)."""

import numpy as np

from listdec_jax.ops.npfa import AGGREGATIONS, npfa

SIGNS = ("d<0", "d>0", "d=0")
SignCounts = dict[str, list[int]]  # for each aggregation, the number of places with each of the `SIGNS`

_SUPER_PATCH_SIDE = 2  # in patches, as in that table


def count_signs(maps: list[np.ndarray]) -> SignCounts:
    """Counts the signs of d = intact - candidate over all places of a list (Zhang et al. 2024, Eq. 2 and 3).

    `maps` are the (rows, columns) score maps of the list's frames, with the intact frame's first.
    """
    scores = np.stack(maps).astype(np.float32)
    grids = {"individual": scores}
    grids |= {name: np.asarray(npfa(scores, _SUPER_PATCH_SIDE, name)) for name in AGGREGATIONS}
    counts = {}
    for name, grid in grids.items():
        d = grid[0] - grid[1:]
        counts[name] = [int(has_sign.sum()) for has_sign in (d < 0, d > 0, d == 0)]
    return counts


def shares(counts: list[SignCounts]) -> dict[str, dict[str, float]]:
    """Adds up the counts of many lists, and returns each aggregation's share of each sign."""
    totals = {name: np.sum([of_list[name] for of_list in counts], axis=0) for name in counts[0]}
    return {name: dict(zip(SIGNS, (total / max(total.sum(), 1)).tolist())) for name, total in totals.items()}
