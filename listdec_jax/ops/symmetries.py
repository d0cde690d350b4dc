"""Augments planes by changes that keep the codec's block grid, and leave a picture as likely as it was."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from listdec_jax.ops.colour import Planes

# Each of the five lowest bits of an example's seed turns on one change.
_TRANSPOSE_BIT = 0
_SWAP_CHROMA_BIT = 1
_NEGATE_BITS = (2, 3, 4)  # for Y, U and V


def augmented(planes: Any, seeds: Any) -> Planes:
    """Transposes, negates and swaps square (N, S, S) uint8 planes, as each of the (N,) `seeds` chooses."""
    oriented = (transposed(plane, seeds) for plane in planes)
    # Negation wraps around in uint8, so 0, which marks a lost pixel, stays 0.
    y, u, v = (_where_bit(seeds, bit, -plane, plane) for bit, plane in zip(_NEGATE_BITS, oriented))
    return y, _where_bit(seeds, _SWAP_CHROMA_BIT, v, u), _where_bit(seeds, _SWAP_CHROMA_BIT, u, v)


def transposed(grids: Any, seeds: Any) -> Any:
    """Transposes those of the (N, S, S) grids that `augmented` transposes for these seeds.

    It is its own inverse, so it also turns a map that was computed from augmented planes back.
    """
    return _where_bit(seeds, _TRANSPOSE_BIT, grids.swapaxes(1, 2), grids)


def _where_bit(seeds: Any, bit: int, changed: Any, kept: Any) -> Any:
    """Takes `changed` for the examples whose seed has this bit set, and `kept` for the others."""
    # NumPy's arrays stay on the host, where this needs no compiling.
    on_host = isinstance(seeds, np.ndarray) and isinstance(kept, np.ndarray)
    where: Any = np.where if on_host else jnp.where
    is_set = ((seeds >> bit) & 1).astype(bool)
    return where(is_set[:, None, None], changed, kept)
