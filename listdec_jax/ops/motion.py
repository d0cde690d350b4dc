"""Block motion search to a quarter pixel, interpolated as in H.264 so that a copy matches exactly."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from listdec_jax.video.grid import BLOCK

RANGE = 20  # pixels, each way

_PAD = RANGE + 6
_TAPS = (1, -5, 20, 20, -5, 1)


class Motion(NamedTuple):
    vectors: jax.Array  # (rows, columns, 2): down and right to the predictor, in quarter pixels
    residual: jax.Array  # (16, 16, rows, columns): each block less its predictor


def to_blocks(plane: jax.Array, size: int = BLOCK) -> jax.Array:
    """(H, W) to (size, size, rows, columns). Blocks go last, where their arithmetic vectorises."""
    return plane.reshape(len(plane) // size, size, -1, size).transpose(1, 3, 0, 2)


@jax.jit
def search_motion(luma: jax.Array, reference: jax.Array) -> Motion:
    """Two (H, W) uint8 planes whose sides are multiples of 16. Of equal matches the shortest vector wins."""
    luma, reference = luma.astype(jnp.float32), jnp.pad(reference, _PAD, "edge").astype(jnp.float32)
    grid = to_blocks(luma).shape[2:]
    blocks, corners = (
        to_blocks(luma).reshape(BLOCK, BLOCK, -1),
        BLOCK * np.indices(grid).reshape(2, -1).T + _PAD,
    )

    def around(vectors: jax.Array, margin: int) -> jax.Array:
        size = (BLOCK + 2 * margin,) * 2
        return jax.vmap(lambda at: jax.lax.dynamic_slice(reference, at, size), out_axes=2)(
            corners + vectors - margin
        )

    coarse = _coarse(luma, reference)
    found = (coarse + _best_shift(blocks, around(coarse, 2), 2)).reshape(*grid, 2)
    # The half-size search is easily misled, so each block also tries no motion and its neighbours'.
    others = [jnp.roll(found, step, axis) for axis in (0, 1) for step in (1, -1)]
    rivals = jnp.stack([jnp.zeros_like(found), found, *others]).reshape(6, -1, 2)
    best = jax.lax.map(lambda vectors: _error(blocks, around(vectors, 0)), rivals).argmin(0)
    whole = rivals[best, jnp.arange(len(best))]
    fraction, prediction = _refine(blocks, around(whole, 4))
    return Motion(
        (4 * whole + fraction).reshape(*grid, 2), (blocks - prediction).reshape(BLOCK, BLOCK, *grid)
    )


def _offsets(radius: int) -> np.ndarray:
    """Every shift within a square, shortest first."""
    shifts = np.indices((2 * radius + 1,) * 2).reshape(2, -1).T - radius
    return shifts[np.argsort(np.abs(shifts).sum(1), kind="stable")]


def _error(blocks: jax.Array, prediction: jax.Array) -> jax.Array:
    """Sums of slices fuse with the subtraction; a reduction would not."""
    squares = (blocks - prediction) ** 2
    return functools.reduce(jnp.add, functools.reduce(jnp.add, squares))


def _best_shift(blocks: jax.Array, patches: jax.Array, radius: int) -> jax.Array:
    shifts = jnp.asarray(_offsets(radius))
    errors = jax.lax.map(
        lambda s: _error(blocks, jax.lax.dynamic_slice(patches, (*(s + radius), 0), blocks.shape)), shifts
    )
    return shifts[errors.argmin(0)]


def _coarse(luma: jax.Array, padded: jax.Array) -> jax.Array:
    """A full search at half size."""
    small, reference = ((p[::2, ::2] + p[1::2, ::2] + p[::2, 1::2] + p[1::2, 1::2]) for p in (luma, padded))
    size, radius = BLOCK // 2, RANGE // 2
    blocks = to_blocks(small, size)
    corners = size * np.indices(blocks.shape[2:]).reshape(2, -1).T + _PAD // 2 - radius
    patches = jax.vmap(lambda at: jax.lax.dynamic_slice(reference, at, (size + 2 * radius,) * 2), out_axes=2)(
        corners
    )
    return 2 * _best_shift(blocks.reshape(size, size, -1), patches, radius)


def _refine(blocks: jax.Array, patches: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The best of the 49 quarter-pixel shifts (H.264, 8.4.2.2.1), and its prediction."""

    def halves(x: jax.Array, axis: int) -> jax.Array:
        return sum(tap * jax.lax.slice_in_dim(x, 1 + i, 19 + i, axis=axis) for i, tap in enumerate(_TAPS))  # type: ignore[return-value]

    def rounded(x: jax.Array, scale: int) -> jax.Array:
        return jnp.clip(jnp.floor(x / scale + 0.5), 0, 255)

    across = jax.lax.optimization_barrier(halves(patches, 1))
    # The four phases of the half-pixel grid, from one pixel before the block.
    phases = jnp.stack(
        [
            patches[3:21, 3:21],
            rounded(across[3:21], 32),
            rounded(halves(patches[:, 3:21], 0), 32),
            rounded(halves(across, 0), 1024),
        ]
    )

    def predict(pair: jax.Array) -> jax.Array:
        first, second = (jax.lax.dynamic_slice(phases, (*at, 0), (1, *blocks.shape))[0] for at in pair)
        return jnp.floor((first + second + 1) / 2)

    shifts = _offsets(3)
    pairs = jnp.asarray([_half_pixel_pair(*shift) for shift in shifts.tolist()])
    best = jax.lax.map(lambda pair: _error(blocks, predict(pair)), pairs).argmin(0)

    def cut(own: jax.Array, at: jax.Array) -> jax.Array:
        return jax.lax.dynamic_slice(own, at, (1, BLOCK, BLOCK))[0]

    first, second = (jax.vmap(cut, (3, 0), 2)(phases, pairs[best, side]) for side in (0, 1))
    return jnp.asarray(shifts)[best], jnp.floor((first + second + 1) / 2)


def _half_pixel_pair(down: int, right: int) -> list[tuple[int, int, int]]:
    """The two half-pixel samples whose mean lies at a quarter-pixel shift, each as (phase, top, left)."""
    rows, columns = (down // 2, (down + 1) // 2), [right // 2, (right + 1) // 2]
    if down % 2 and right % 2 and (rows[0] + columns[0]) % 2 == 0:
        columns.reverse()  # a diagonal uses neither a whole pixel nor a centre
    return [(2 * (row % 2) + column % 2, row // 2 + 1, column // 2 + 1) for row, column in zip(rows, columns)]
