"""Local spectra of each 8x8 block, (N, H / 8, W / 8, C): logarithms of the energy in DCT coefficients.

Most transforms straddle the codec's grid, since a wrong block fits badly with its neighbours.
"""

import jax
import jax.numpy as jnp
import numpy as np

from listdec_jax.models.block_features import space_to_depth
from listdec_jax.ops.colour import Planes

# Each is a patch's side, how far up and left of its block it starts, and a bound on the two frequencies' sum.
_Transform = tuple[int, tuple[int, int], int]
_OF_A_FRAME = (
    [(8, shift, 9) for shift in ((0, 0), (4, 4), (0, 4), (4, 0))],
    [(4, (2, 2), 7), (8, (4, 4), 6), (8, (2, 2), 4)],
)
_OF_A_CHANGE = [(8, (0, 0), 6), (8, (4, 4), 6)], [(4, (0, 0), 3), (8, (4, 4), 4)]


def spectra(frame: Planes, previous: Planes) -> jax.Array:
    """Of the frame, and of its change since `previous`; the latter are zero where that is lost."""
    now = [plane.astype(jnp.float32) for plane in frame]
    change = _coefficients([plane - then for plane, then in zip(now, previous)], *_OF_A_CHANGE)
    change = jnp.where(previous[0][:, ::8, ::8, None] > 0, change, 0)
    return jnp.log(1 + jnp.concatenate([_coefficients(now, *_OF_A_FRAME), change], -1) ** 2) / 4


def _coefficients(planes: list[jax.Array], fine: list[_Transform], coarse: list[_Transform]) -> jax.Array:
    """`fine` transforms are of luma; `coarse` ones of all three planes at half size."""
    y, u, v = planes
    halved = jnp.concatenate(
        [(y[:, ::2, ::2] + y[:, 1::2, ::2] + y[:, ::2, 1::2] + y[:, 1::2, 1::2]) / 4, u, v]
    )
    of_halved = jnp.concatenate([dct_patches(halved, 4, *transform) for transform in coarse], -1)
    return jnp.concatenate(
        [*(dct_patches(y, 8, *transform) for transform in fine), *jnp.split(of_halved, 3)], -1
    )


def dct_patches(plane: jax.Array, stride: int, side: int, shift: tuple[int, int], bound: int) -> jax.Array:
    """(N, H / stride, W / stride, K), with frequencies in raster order. The plane's edges are mirrored."""
    _, height, width = plane.shape
    padded = jnp.pad(plane, [(0, 0), *((before, side - stride) for before in shift)], "symmetric")
    starts = [(top, left) for top in range(0, side, stride) for left in range(0, side, stride)]
    parts = [
        space_to_depth(padded[:, top : top + height, left : left + width, None], stride)
        for top, left in starts
    ]
    cosines = np.cos(np.pi / side * np.outer(range(side), np.arange(side) + 0.5))
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    basis = np.stack(
        [np.outer(cosines[i], cosines[j]) for i, j in np.ndindex(side, side) if i + j < bound], -1
    )
    by_part = [basis[top : top + stride, left : left + stride].reshape(stride**2, -1) for top, left in starts]
    return jnp.concatenate(parts, -1) @ np.concatenate(by_part).astype(np.float32)
