"""What the compact net and the comparer see of each 4x4 block: (N, H / 4, W / 4, C) from 8-bit planes.

Differences are compressed, so that a step of two grey levels counts beside one of fifty.
"""

import jax
import jax.numpy as jnp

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
