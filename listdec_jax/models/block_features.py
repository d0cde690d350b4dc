"""The fixed input features of the shipped nets, computed from 8-bit Y, U and V planes.

The compact net reads `spatial_features` and `temporal_features`. The comparer reads `edge_features` and
`spectral_features`, and the referee `edge_features` and `fine_spectra`. Trained weights depend on the order
and the scale of every channel.

A pixel that the decoder never wrote is 0 in all three planes, and is called lost.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from einops import rearrange

from listdec_jax.ops.colour import Planes

# A 4x4 block of the frame has this side in the samples of each plane.
_LUMA_SIDE = 4
_CHROMA_SIDE = 2
_SPECTRUM_GAIN = 3.2  # chosen on validation clips


class Transform(NamedTuple):
    """A DCT of one square patch for each block of the frame."""

    side: int  # of the patch
    shift: tuple[int, int]  # how far up and left of its block the patch starts
    bound: int  # a coefficient is kept if its two frequencies sum to less than this


class _TransformSet(NamedTuple):
    """The transforms that describe one picture."""

    full_size: list[Transform]  # of luma
    half_size: list[Transform]  # of both chroma planes, and of luma reduced to their size


# Most transforms straddle the codec's grid, since a wrong block fits badly with its neighbours.
_FRAME_TRANSFORMS = _TransformSet(
    full_size=[Transform(side=8, shift=shift, bound=9) for shift in ((0, 0), (4, 4), (0, 4), (4, 0))],
    half_size=[
        Transform(side=4, shift=(2, 2), bound=7),
        Transform(side=8, shift=(4, 4), bound=6),
        Transform(side=8, shift=(2, 2), bound=4),
    ],
)
_CHANGE_TRANSFORMS = _TransformSet(
    full_size=[Transform(side=8, shift=(0, 0), bound=6), Transform(side=8, shift=(4, 4), bound=6)],
    half_size=[Transform(side=4, shift=(0, 0), bound=3), Transform(side=8, shift=(4, 4), bound=4)],
)

# Those of `fine_spectra`, for each 4x4 block. The first of a plane is centred on the block's corner.
_FOURS = [Transform(side=4, shift=shift, bound=7) for shift in ((0, 0), (2, 2))]
_FINE_LUMA = [Transform(side=8, shift=(4, 4), bound=12), *_FOURS]
_FINE_LUMA_CHANGE = [Transform(side=8, shift=(4, 4), bound=7), *_FOURS]
_FINE_CHROMA = [Transform(side=4, shift=(2, 2), bound=7)]
_FINE_CHROMA_CHANGE = [Transform(side=4, shift=(2, 2), bound=4)]


def spatial_features(frame: Planes) -> jax.Array:
    """Describes each 4x4 block mainly by its second differences, as (N, H / 4, W / 4, C).

    A wrong block that looks plausible still meets its neighbours with a kink, which those show.
    """
    luma, chroma = _luma_and_chroma(frame)

    def describe(plane: jax.Array, side: int) -> list[jax.Array]:
        differences = _second_differences(plane)
        signed = [_block_samples(_compress(difference), side) for difference in differences]
        profiles = _profiles(differences, side)
        level = plane[:, ::side, ::side, None] / 64 - 2  # of the block's first sample, in [-2, 2)
        return [*signed, *profiles, level]

    of_luma = [
        *describe(luma, _LUMA_SIDE),
        *_profiles(_first_differences(luma), _LUMA_SIDE),
        ~is_decoded(frame),
    ]
    return _as_channels(of_luma, describe(chroma, _CHROMA_SIDE))


def temporal_features(frame: Planes, previous: Planes) -> jax.Array:
    """Describes each 4x4 block's change since `previous`, as (N, H / 4, W / 4, C); 0 where that is lost."""
    luma, chroma = (now - then for now, then in zip(_luma_and_chroma(frame), _luma_and_chroma(previous)))

    def describe(change: jax.Array, side: int) -> list[jax.Array]:
        signed = _block_samples(_compress(change), side)
        mean_magnitude = _block_samples(_magnitude(change), side).mean(-1, keepdims=True)
        return [signed, mean_magnitude]

    known = is_decoded(previous)
    of_luma = [*describe(luma, _LUMA_SIDE), *_profiles(_first_differences(luma), _LUMA_SIDE), known]
    return _as_channels(of_luma, describe(chroma, _CHROMA_SIDE)) * known


def edge_features(frame: Planes, previous: Planes) -> jax.Array:
    """Describes each 4x4 block by magnitudes alone, as (N, H / 4, W / 4, C).

    They are those of the edges in the frame and in its change, and the share of pixels that changed.
    """
    luma, chroma = _luma_and_chroma(frame)
    known = is_decoded(previous)
    change = luma - previous[0]
    share_changed = _block_samples(1.0 * (change != 0), _LUMA_SIDE).mean(-1, keepdims=True)
    of_change = [share_changed, *_profiles(_first_differences(change), _LUMA_SIDE)]
    of_luma = [
        *_profiles(_second_differences(luma), _LUMA_SIDE),
        *_profiles(_first_differences(luma), _LUMA_SIDE),
        ~is_decoded(frame),
        *(jnp.where(known, feature, 0) for feature in of_change),
    ]
    return _as_channels(of_luma, _profiles(_second_differences(chroma), _CHROMA_SIDE))


def spectral_features(frame: Planes, previous: Planes) -> jax.Array:
    """Describes each 8x8 block by the log energy of local DCT coefficients, as (N, H / 8, W / 8, C).

    The frame's coefficients come first. Those of its change follow, and are 0 where `previous` is lost.
    """
    planes = [plane.astype(jnp.float32) for plane in frame]
    of_change = _dct_coefficients([now - then for now, then in zip(planes, previous)], _CHANGE_TRANSFORMS)
    of_change = jnp.where(previous[0][:, ::8, ::8, None] > 0, of_change, 0)
    coefficients = jnp.concatenate([_dct_coefficients(planes, _FRAME_TRANSFORMS), of_change], -1)
    return jnp.log(1 + coefficients**2) / 4


def fine_spectra(frame: Planes, previous: Planes) -> jax.Array:
    """Describes each 4x4 block by the log energy of local DCT coefficients, as (N, H / 4, W / 4, C).

    They are those of the frame, without its brightness, and of its change where `previous` is not lost.
    """

    def describe(plane: jax.Array, stride: int, transforms: list[Transform], first: int) -> list[jax.Array]:
        spectra = (dct_patches(plane, stride, *one) * _gains(one) for one in transforms)
        return [jnp.log(1 + spectrum[..., first:] ** 2) / 2 for spectrum in spectra]

    luma, chroma = _luma_and_chroma(frame)
    luma_change, chroma_change = (
        jnp.where(then > 0, now - then, 0) for now, then in zip((luma, chroma), _luma_and_chroma(previous))
    )
    return _as_channels(
        describe(luma, _LUMA_SIDE, _FINE_LUMA, first=1)
        + describe(luma_change, _LUMA_SIDE, _FINE_LUMA_CHANGE, first=0),
        describe(chroma, _CHROMA_SIDE, _FINE_CHROMA, first=1)
        + describe(chroma_change, _CHROMA_SIDE, _FINE_CHROMA_CHANGE, first=0),
    )


def _gains(transform: Transform) -> np.ndarray:
    """Scales each coefficient so that the noise of rounding to grey levels falls below 1.

    High frequencies are faint in any picture, and get more.
    """
    side, _, bound = transform
    radii = np.array([np.hypot(i, j) for i, j in np.ndindex(side, side) if i + j < bound], np.float32)
    return _SPECTRUM_GAIN / side * np.sqrt((radii + 1) / side)


def space_to_depth(x: jax.Array, size: int) -> jax.Array:
    """Turns each `size` x `size` square of (N, H, W, C) into the channels of one position."""
    return rearrange(x, "n (h i) (w j) c -> n h w (i j c)", i=size, j=size)


def _block_samples(plane: jax.Array, side: int) -> jax.Array:
    """Turns an (N, H, W) plane into blocks whose channels are their samples."""
    return space_to_depth(plane[..., None], side)


def _luma_and_chroma(frame: Planes) -> tuple[jax.Array, jax.Array]:
    """Returns float planes. U and V become one batch of 2N, which compiles faster."""
    y, u, v = frame
    return y.astype(jnp.float32), jnp.concatenate([u, v]).astype(jnp.float32)


def _as_channels(of_luma: list[jax.Array], of_chroma: list[jax.Array]) -> jax.Array:
    """Joins features along the last axis: luma's, then U's, then V's."""
    of_u, of_v = jnp.split(jnp.concatenate(of_chroma, -1), 2)
    return jnp.concatenate([*of_luma, of_u, of_v], -1)


def is_decoded(frame: Planes) -> jax.Array:
    """Tells, by its first pixel, whether each 4x4 block is not lost. The shape is (N, H / 4, W / 4, 1)."""
    y, u, v = frame
    return (y[:, ::4, ::4] | u[:, ::2, ::2] | v[:, ::2, ::2])[..., None] > 0


def _first_differences(plane: jax.Array) -> list[jax.Array]:
    """Returns the first differences down and across."""
    padded = jnp.pad(plane, [(0, 0), (1, 0), (1, 0)], mode="edge")
    return [plane - padded[:, :-1, 1:], plane - padded[:, 1:, :-1]]


def _second_differences(plane: jax.Array) -> list[jax.Array]:
    """Returns the second differences down and across."""
    padded = jnp.pad(plane, [(0, 0), (1, 1), (1, 1)], mode="edge")
    down = padded[:, :-2, 1:-1] + padded[:, 2:, 1:-1] - 2 * plane
    across = padded[:, 1:-1, :-2] + padded[:, 1:-1, 2:] - 2 * plane
    return [down, across]


def _profiles(differences: list[jax.Array], side: int) -> list[jax.Array]:
    """Gives each block's mean magnitudes: of vertical differences by row, of horizontal ones by column."""
    down, across = map(_magnitude, differences)
    # XLA fuses sums of slices, and would not fuse a reduction.
    rows: Any = sum(down[:, :, i::side] for i in range(side)) / side
    columns: Any = sum(across[:, i::side] for i in range(side)) / side
    return [
        rearrange(rows, "n (h row) w -> n h w row", row=side),
        rearrange(columns, "n h (w column) -> n h w column", column=side),
    ]


def _compress(difference: jax.Array) -> jax.Array:
    """Compresses a signed difference, so that a step of two grey levels counts beside one of fifty.

    The curve is linear near zero, and a square root beyond.
    """
    return 0.5 * difference * jax.lax.rsqrt(jnp.abs(difference) + 1)


def _magnitude(difference: jax.Array) -> jax.Array:
    """Compresses the absolute value of a difference in the same way."""
    return jnp.sqrt(jnp.abs(difference) + 1) - 1


def _dct_coefficients(planes: list[jax.Array], transforms: _TransformSet) -> jax.Array:
    """Applies a set of transforms to Y, U and V, and returns (N, H / 8, W / 8, C)."""
    y, u, v = planes
    half_y = (y[:, ::2, ::2] + y[:, 1::2, ::2] + y[:, ::2, 1::2] + y[:, 1::2, 1::2]) / 4
    halves = jnp.concatenate([half_y, u, v])  # as one batch of 3N
    of_halves = jnp.concatenate(
        [dct_patches(halves, 4, *transform) for transform in transforms.half_size], -1
    )
    of_luma = [dct_patches(y, 8, *transform) for transform in transforms.full_size]
    return jnp.concatenate([*of_luma, *jnp.split(of_halves, 3)], -1)


def dct_patches(plane: jax.Array, stride: int, side: int, shift: tuple[int, int], bound: int) -> jax.Array:
    """Applies a `Transform` at every `stride` samples of an (N, H, W) plane, whose edges are mirrored.

    The result is (N, H / stride, W / stride, K), with the frequencies in raster order.
    """
    _, height, width = plane.shape
    padded = jnp.pad(plane, [(0, 0), *((before, side - stride) for before in shift)], "symmetric")
    # Patches may overlap, so each is gathered as `stride` x `stride` squares, which do not.
    corners = [(top, left) for top in range(0, side, stride) for left in range(0, side, stride)]
    squares = [
        _block_samples(padded[:, top : top + height, left : left + width], stride) for top, left in corners
    ]
    basis = _dct_basis(side, bound)
    basis_squares = [
        basis[top : top + stride, left : left + stride].reshape(stride**2, -1) for top, left in corners
    ]
    return jnp.concatenate(squares, -1) @ np.concatenate(basis_squares).astype(np.float32)


def _dct_basis(side: int, bound: int) -> np.ndarray:
    """Returns the (side, side, K) orthonormal DCT-II basis images whose frequencies sum to under `bound`."""
    cosines = np.cos(np.pi / side * np.outer(range(side), np.arange(side) + 0.5))
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    images = [np.outer(cosines[i], cosines[j]) for i, j in np.ndindex(side, side) if i + j < bound]
    return np.stack(images, -1)
