"""Changes that leave a coded picture as likely as it was, and on the codec's grid."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from listdec_jax.ops.colour import Planes


def augmented(planes: Any, seeds: Any) -> Planes:
    """Square (N, S, S) planes. A seed's five lowest bits transpose, swap U and V, and negate each plane."""
    turned = (transposed(plane, seeds) for plane in planes)
    y, u, v = (_if_set(seeds, 2 + i, -p, p) for i, p in enumerate(turned))  # 0, which is lost, stays 0
    return y, _if_set(seeds, 1, v, u), _if_set(seeds, 1, u, v)


def transposed(grids: Any, seeds: Any) -> Any:
    """Its own inverse, so it also brings back a map of varied planes."""
    return _if_set(seeds, 0, grids.swapaxes(1, 2), grids)


def _if_set(seeds: Any, bit: int, changed: Any, kept: Any) -> Any:
    """NumPy's arrays stay on the host, where this needs no compiling."""
    where: Any = np.where if isinstance(seeds, np.ndarray) and isinstance(kept, np.ndarray) else jnp.where
    return where((seeds >> bit & 1).astype(bool)[:, None, None], changed, kept)
