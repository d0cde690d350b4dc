"""Searches for each block's motion, to a quarter of a pixel.

The search interpolates as H.264 does, so a block that a decoder copied from the frame before matches exactly.
Blocks are on the last axes of every array of pixels here, where their arithmetic vectorises. N is the number
of blocks, and vectors and positions are (down, right).
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from einops import rearrange

from listdec_jax.video.grid import BLOCK

QUARTERS_PER_PIXEL = 4

_COARSE_RADIUS = 20  # pixels, each way
_FINE_RADIUS = 2  # pixels around the coarse result, which is only good to every second pixel
_FILTER_MARGIN = 4  # pixels around a block that the sub-pixel search reads
_PADDING = _COARSE_RADIUS + _FINE_RADIUS + _FILTER_MARGIN

_HALF_PIXEL_TAPS = (1, -5, 20, 20, -5, 1)  # H.264, 8.4.2.2.1
_FILTER_GAIN = sum(_HALF_PIXEL_TAPS)


class Motion(NamedTuple):
    """Holds each block's best match in the reference frame."""

    vectors: jax.Array  # (rows, columns, 2): from the block to its predictor, in quarter pixels
    residual: jax.Array  # (16, 16, rows, columns): each block minus its predictor


@jax.jit
def search_motion(luma: jax.Array, reference: jax.Array) -> Motion:
    """Finds the predictor in `reference` that has the least squared error, for each block of `luma`.

    Both are (H, W) uint8 planes whose sides are multiples of `BLOCK`. Of equal matches the shortest wins.
    """
    luma = luma.astype(jnp.float32)
    padded = jnp.pad(reference, _PADDING, "edge").astype(jnp.float32)
    rows, columns = (side // BLOCK for side in luma.shape)
    blocks = _flat_blocks(luma, BLOCK)
    corners = _corners(rows, columns, BLOCK) + _PADDING

    def areas_around(vectors: jax.Array, margin: int) -> jax.Array:
        return _cut_squares(padded, corners + vectors - margin, BLOCK + 2 * margin)

    coarse = _coarse_search(luma, padded)
    fine = coarse + _best_shift(blocks, areas_around(coarse, _FINE_RADIUS), _FINE_RADIUS)

    # The half-size search is easily misled, so each block also tries no motion and its neighbours' vectors.
    field = fine.reshape(rows, columns, 2)
    of_neighbours = [jnp.roll(field, step, axis) for axis in (0, 1) for step in (1, -1)]
    trials = jnp.stack([jnp.zeros_like(field), field, *of_neighbours])
    trials = rearrange(trials, "trial rows columns vector -> trial (rows columns) vector")
    errors = jax.lax.map(lambda vectors: _squared_error(blocks, areas_around(vectors, 0)), trials)
    whole_pixels = trials[errors.argmin(0), jnp.arange(rows * columns)]

    quarters, prediction = _sub_pixel_search(blocks, areas_around(whole_pixels, _FILTER_MARGIN))
    vectors = QUARTERS_PER_PIXEL * whole_pixels + quarters
    residual = blocks - prediction
    return Motion(vectors.reshape(rows, columns, 2), residual.reshape(BLOCK, BLOCK, rows, columns))


def to_blocks(plane: jax.Array, size: int = BLOCK) -> jax.Array:
    """Cuts an (H, W) plane into (size, size, rows, columns) blocks."""
    return rearrange(plane, "(rows y) (columns x) -> y x rows columns", y=size, x=size)


def _coarse_search(luma: jax.Array, padded: jax.Array) -> jax.Array:
    """Tries every shift on planes of half the size, and gives (N, 2) vectors in full-size pixels."""
    size = BLOCK // 2
    radius = _COARSE_RADIUS // 2
    rows, columns = (side // BLOCK for side in luma.shape)
    blocks = _flat_blocks(_halved(luma), size)
    corners = _corners(rows, columns, size) + _PADDING // 2
    areas = _cut_squares(_halved(padded), corners - radius, size + 2 * radius)
    return 2 * _best_shift(blocks, areas, radius)


def _best_shift(blocks: jax.Array, areas: jax.Array, radius: int) -> jax.Array:
    """Gives each block's best (N, 2) shift within its search area, which is `radius` wider on each side."""

    def error_at(shift: jax.Array) -> jax.Array:
        top, left = shift + radius
        return _squared_error(blocks, jax.lax.dynamic_slice(areas, (top, left, 0), blocks.shape))

    shifts = jnp.asarray(_shifts_within(radius))
    return shifts[jax.lax.map(error_at, shifts).argmin(0)]


def _sub_pixel_search(blocks: jax.Array, areas: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Tries the 49 shifts of less than a pixel, in areas with a margin of `_FILTER_MARGIN`.

    Returns the best (N, 2) shifts in quarter pixels, and their (16, 16, N) predictions.
    """
    phases = _half_pixel_phases(areas)

    def error_at(pair: jax.Array) -> jax.Array:
        first, second = (jax.lax.dynamic_slice(phases, (*at, 0), (1, *blocks.shape))[0] for at in pair)
        return _squared_error(blocks, _rounded_mean(first, second))

    shifts = _shifts_within(QUARTERS_PER_PIXEL - 1)
    pairs = jnp.asarray([_half_pixel_pair(down, right) for down, right in shifts.tolist()])
    best = jax.lax.map(error_at, pairs).argmin(0)

    def cut_block(own_phases: jax.Array, at: jax.Array) -> jax.Array:
        return jax.lax.dynamic_slice(own_phases, at, (1, BLOCK, BLOCK))[0]

    cut_blocks = jax.vmap(cut_block, in_axes=(3, 0), out_axes=2)
    first, second = (cut_blocks(phases, pairs[best, side]) for side in (0, 1))
    return jnp.asarray(shifts)[best], _rounded_mean(first, second)


def _half_pixel_phases(areas: jax.Array) -> jax.Array:
    """Interpolates (4, 18, 18, N) samples, from one pixel before each block to one pixel after it.

    The four phases lie on the pixels, half a pixel to the right, half a pixel down, and both.
    """
    start = _FILTER_MARGIN - 1
    length = BLOCK + 2
    inner = slice(start, start + length)

    def filtered(samples: jax.Array, axis: int) -> jax.Array:
        # The filter starts two pixels before the one that its result follows.
        terms = (
            tap * jax.lax.slice_in_dim(samples, first, first + length, axis=axis)
            for first, tap in enumerate(_HALF_PIXEL_TAPS, start - 2)
        )
        return sum(terms)  # type: ignore[return-value]

    def to_8_bits(sums: jax.Array, gain: int) -> jax.Array:
        return jnp.clip(jnp.floor(sums / gain + 0.5), 0, 255)

    # The barrier keeps XLA from computing these sums again for each tap of the second filter.
    across = jax.lax.optimization_barrier(filtered(areas, axis=1))
    whole = areas[inner, inner]
    right = to_8_bits(across[inner], _FILTER_GAIN)
    down = to_8_bits(filtered(areas[:, inner], axis=0), _FILTER_GAIN)
    centre = to_8_bits(filtered(across, axis=0), _FILTER_GAIN**2)
    return jnp.stack([whole, right, down, centre])


def _half_pixel_pair(down: int, right: int) -> list[tuple[int, int, int]]:
    """Finds the two half-pixel samples whose mean H.264 takes for a shift in quarter pixels.

    Each is a (phase, top, left) index into the result of `_half_pixel_phases`.
    """
    rows = [down // 2, (down + 1) // 2]
    columns = [right // 2, (right + 1) // 2]
    is_diagonal = down % 2 == 1 and right % 2 == 1
    if is_diagonal and (rows[0] + columns[0]) % 2 == 0:
        columns.reverse()  # of the two diagonals, H.264 takes the one without a whole pixel or a centre
    return [(2 * (row % 2) + column % 2, row // 2 + 1, column // 2 + 1) for row, column in zip(rows, columns)]


def _shifts_within(radius: int) -> np.ndarray:
    """Lists every shift of up to `radius` each way. The shortest come first, so that they win ties."""
    side = 2 * radius + 1
    shifts = _corners(side, side, 1) - radius
    return shifts[np.argsort(np.abs(shifts).sum(1), kind="stable")]


def _squared_error(blocks: jax.Array, prediction: jax.Array) -> jax.Array:
    """Sums the squared differences within each of (size, size, N) blocks."""
    squares = (blocks - prediction) ** 2
    # XLA fuses sums of slices with the subtraction, which it would not do for a reduction.
    column_sums = functools.reduce(jnp.add, squares)
    return functools.reduce(jnp.add, column_sums)


def _flat_blocks(plane: jax.Array, size: int) -> jax.Array:
    """Cuts an (H, W) plane into (size, size, N) blocks."""
    return rearrange(to_blocks(plane, size), "y x rows columns -> y x (rows columns)")


def _corners(rows: int, columns: int, size: int) -> np.ndarray:
    """Lists the (N, 2) top left corners of a grid's blocks, row by row."""
    return size * rearrange(np.indices((rows, columns)), "yx rows columns -> (rows columns) yx")


def _cut_squares(plane: jax.Array, corners: jax.Array | np.ndarray, side: int) -> jax.Array:
    """Cuts (side, side, N) squares out of a plane, at (N, 2) top left corners."""
    return jax.vmap(lambda corner: jax.lax.dynamic_slice(plane, corner, (side, side)), out_axes=2)(corners)


def _halved(plane: jax.Array) -> jax.Array:
    """Sums each 2x2 pixels."""
    return plane[::2, ::2] + plane[1::2, ::2] + plane[::2, 1::2] + plane[1::2, 1::2]


def _rounded_mean(first: jax.Array, second: jax.Array) -> jax.Array:
    return jnp.floor((first + second + 1) / 2)
