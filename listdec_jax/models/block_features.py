"""What the compact net and the comparer see of each 4x4 block: (N, H / 4, W / 4, C) from 8-bit planes.

Differences are compressed, so that a step of two grey levels counts beside one of fifty.

Local spectra of each 8x8 block, (N, H / 8, W / 8, C): logarithms of the energy in DCT coefficients.

Most transforms straddle the codec's grid, since a wrong block fits badly with its neighbours.
"""

import jax
import jax.numpy as jnp
import numpy as np

from listdec_jax.ops.colour import Planes


def spatial_features(frame: Planes) -> jax.Array:
    """Second differences: a wrong block that looks plausible still meets its neighbours with a kink."""
    luma, chroma = _luma_and_chroma(frame)

    def describe(plane: jax.Array, size: int) -> list[jax.Array]:
        bends = _bends(plane)
        signed = [_pixels(_compress(bend), size) for bend in bends]
        return [*signed, *_profiles(bends, size), plane[:, ::size, ::size, None] / 64 - 2]

    return _join([*describe(luma, 4), *_profiles(_slopes(luma), 4), ~_written(frame)], describe(chroma, 2))


def temporal_features(frame: Planes, previous: Planes) -> jax.Array:
    """The change since `previous`; zero where that is lost."""
    luma, chroma = (now - then for now, then in zip(_luma_and_chroma(frame), _luma_and_chroma(previous)))

    def describe(change: jax.Array, size: int) -> list[jax.Array]:
        return [_pixels(_compress(change), size), _pixels(_magnitude(change), size).mean(-1, keepdims=True)]

    known = _written(previous)
    return _join([*describe(luma, 4), *_profiles(_slopes(luma), 4), known], describe(chroma, 2)) * known


def edge_features(frame: Planes, previous: Planes) -> jax.Array:
    """Only magnitudes: of edges in the frame and in its change, and the share of pixels that changed."""
    (luma, chroma), known = _luma_and_chroma(frame), _written(previous)
    change = luma - previous[0]
    changed = [_pixels(1.0 * (change != 0), 4).mean(-1, keepdims=True), *_profiles(_slopes(change), 4)]
    edges = [*_profiles(_bends(luma), 4), *_profiles(_slopes(luma), 4), ~_written(frame)]
    return _join([*edges, *(jnp.where(known, part, 0) for part in changed)], _profiles(_bends(chroma), 2))


def space_to_depth(x: jax.Array, size: int) -> jax.Array:
    """(N, H, W, C) to (N, H / size, W / size, size * size * C)."""
    count, height, width, _ = x.shape
    tiles = x.reshape(count, height // size, size, width // size, -1)
    return tiles.swapaxes(2, 3).reshape(count, height // size, width // size, -1)


def _luma_and_chroma(frame: Planes) -> tuple[jax.Array, jax.Array]:
    """U and V travel as one batch, which compiles faster."""
    y, u, v = frame
    return y.astype(jnp.float32), jnp.concatenate([u, v]).astype(jnp.float32)


def _join(luma: list[jax.Array], chroma: list[jax.Array]) -> jax.Array:
    return jnp.concatenate([*luma, *jnp.split(jnp.concatenate(chroma, -1), 2)], -1)


def _written(frame: Planes) -> jax.Array:
    y, u, v = frame
    return (y[:, ::4, ::4] | u[:, ::2, ::2] | v[:, ::2, ::2])[..., None] > 0


def _slopes(plane: jax.Array) -> list[jax.Array]:
    """First differences, down and across."""
    padded = jnp.pad(plane, [(0, 0), (1, 0), (1, 0)], mode="edge")
    return [plane - padded[:, :-1, 1:], plane - padded[:, 1:, :-1]]


def _bends(plane: jax.Array) -> list[jax.Array]:
    """Second differences, down and across."""
    p = jnp.pad(plane, [(0, 0), (1, 1), (1, 1)], mode="edge")
    return [p[:, :-2, 1:-1] + p[:, 2:, 1:-1] - 2 * plane, p[:, 1:-1, :-2] + p[:, 1:-1, 2:] - 2 * plane]


def _profiles(differences: list[jax.Array], size: int) -> list[jax.Array]:
    """Mean magnitudes in each row and each column of a block. Sums of slices fuse; a reduction would not."""
    down, across = map(_magnitude, differences)
    count, height, width = down.shape
    rows = sum(down[:, :, i::size] for i in range(size)) / size
    columns = sum(across[:, i::size] for i in range(size)) / size
    return [
        jnp.reshape(rows, (count, height // size, size, -1)).swapaxes(2, 3),
        jnp.reshape(columns, (count, -1, width // size, size)),
    ]


def _pixels(plane: jax.Array, size: int) -> jax.Array:
    return space_to_depth(plane[..., None], size)


def _compress(difference: jax.Array) -> jax.Array:
    """Linear near zero, a square root beyond."""
    return 0.5 * difference * jax.lax.rsqrt(jnp.abs(difference) + 1)


def _magnitude(difference: jax.Array) -> jax.Array:
    return jnp.sqrt(jnp.abs(difference) + 1) - 1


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
