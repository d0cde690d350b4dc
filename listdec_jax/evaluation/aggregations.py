"""Table 1 of Zhang et al. 2024: how often each aggregation puts the intact frame ahead, place by place."""

import numpy as np

from listdec_jax.ops.npfa import AGGREGATIONS, npfa

SIGNS = ("d<0", "d>0", "d=0")
_PATCHES = 2  # to the side of a super-patch, as in that table


def count_signs(maps: list[np.ndarray]) -> dict[str, list[int]]:
    """Of d = intact - candidate (Eq. 2 and 3), from score maps of which the first is the intact frame's."""
    scores = np.stack(maps).astype(np.float32)
    grids = {"individual": scores} | {name: np.asarray(npfa(scores, _PATCHES, name)) for name in AGGREGATIONS}
    differences = {name: grid[0] - grid[1:] for name, grid in grids.items()}
    return {name: [int(sign.sum()) for sign in (d < 0, d > 0, d == 0)] for name, d in differences.items()}


def shares(counts: list[dict[str, list[int]]]) -> dict[str, dict[str, float]]:
    totals = {name: np.sum([count[name] for count in counts], 0) for name in counts[0]}
    return {name: dict(zip(SIGNS, (total / max(total.sum(), 1)).tolist())) for name, total in totals.items()}
