"""Scoring a list with the comparer: duels find a champion, and every frame is measured against it.

Comparing two frames where they differ.

The compact net settles gross cases at a glance. Close ones get more views, and the comparer.

Running a net on windows around some patches of a pair of frames, and laying its outputs on their grid.
"""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from listdec_jax.compiled_code import identity_of
from listdec_jax.models.base import Params
from listdec_jax.models.compact import Compact, damage
from listdec_jax.models.comparer import Comparer, join_batches
from listdec_jax.ops.colour import Planes
from listdec_jax.ops.symmetries import augmented, transposed
from listdec_jax.scoring.base import Image, Scorer, as_frame
from listdec_jax.scoring.batching import DistinctWindows, Network, digest
from listdec_jax.scoring.tiles import TileScorer
from listdec_jax.video.differences import block_differences, in_coding_order
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import BLOCK, PATCH
from listdec_jax.video.windows import padded
from listdec_jax.weights.saved import load_model
from listdec_jax.weights.shipped import SHIPPED

BATCH = 8
_VARIANTS = (0, 31, 13, 18, 7, 24, 10, 21)  # seeds of `augmented`, each symmetry in half of them

View = tuple[int, ...]  # the seed of a variant, and the top and left of a window
PairNet = Callable[..., jax.Array]  # of variables, two candidates and the frame before


def view_network(net: PairNet) -> Network:
    """A view is the planes of two candidates, then those of the frame before, if any."""
    return lambda params, view: net({"params": params}, view[:3], view[3:6], view[6:] or None)


class Viewer:
    def __init__(self, net: PairNet, params: Params, size: int, precision: str, identity: str) -> None:
        self._network = DistinctWindows(view_network(net), params, BATCH, precision, identity, small=True)
        self._size = size
        ramp = np.arange(size // BLOCK)
        trust = 1 + 2 * np.minimum(ramp, ramp[::-1])  # a block at an edge lacks context
        self._trust = np.outer(trust, trust)

    def __call__(
        self, frames: Sequence[Frame], patches: np.ndarray, count: int, seen: dict[View, np.ndarray]
    ) -> np.ndarray:
        """Gives each block's mean output, or NaN. Spare ones of the `count` views vary a patch.

        `seen` keeps the outputs for these frames, so that a later call with more views repeats none.
        """
        shape = np.array(frames[0].shape)
        corners = np.clip(patches * PATCH - (self._size - PATCH) // 2, 0, shape - self._size)
        views = [
            (seed, *corner) for seed in _VARIANTS[: count // len(corners)] for corner in corners.tolist()
        ]
        if new := [view for view in dict.fromkeys(views) if view not in seen]:
            seen.update(zip(new, self._outputs(frames, np.array(new))))
        total, weight = np.zeros((2, *shape // BLOCK))
        for view in views:
            grid = seen[view]
            blocks = tuple(slice(start // BLOCK, start // BLOCK + len(grid)) for start in view[1:])
            total[blocks] += self._trust * grid
            weight[blocks] += self._trust
        return total / np.where(weight > 0, weight, np.nan)

    def _outputs(self, frames: Sequence[Frame], views: np.ndarray) -> np.ndarray:
        seeds, corners = views[:, 0], views[:, 1:]
        crops = [self._crops(frame, corners) for frame in frames]
        planes = [plane for crop in crops for plane in (augmented(crop, seeds) if seeds.any() else crop)]
        return transposed(self._network.run(list(zip(*planes))), seeds)

    def _crops(self, frame: Frame, corners: np.ndarray) -> list[np.ndarray]:
        crops = (frame.crop(top, left, self._size, self._size).planes for top, left in corners)
        return [np.stack(planes) for planes in zip(*crops)]


GLANCE, STUDY = 8, 32  # views of a pair
_DECISIVE = 4.0  # an excess, in damaged blocks
# Over a wide area the comparer's bias adds up like evidence, so its say grows only as a logarithm.
_SAY = 0.3


class Duel:
    def __init__(
        self, comparer: tuple[Comparer, Params], compact: tuple[Compact, Params], precision: str
    ) -> None:
        self.window = comparer[0].window
        self._evidence = Viewer(
            comparer[0].apply, comparer[1], self.window, precision, identity_of(comparer[0], "evidence")
        )
        self._excess = Viewer(
            functools.partial(_excess, compact[0]),
            compact[1],
            self.window,
            precision,
            identity_of(compact[0], "excess"),
        )

    def blame(self, first: Frame, second: Frame, previous: Frame | None) -> np.ndarray:
        """By block, how much worse `first` is. The two differ, and their sides are multiples of a patch."""
        frames = (first, second, previous) if previous else (first, second)
        sizes = block_differences(first, second, BLOCK)
        seen: dict[View, np.ndarray] = {}
        blame = self._excess(frames, sample(sizes, GLANCE), GLANCE, seen)
        if abs(np.nansum(blame)) < _DECISIVE:
            patches = sample(sizes, STUDY)
            evidence = self._evidence(frames, patches, STUDY, {})
            strength = abs(np.nansum(evidence)) + 1e-9
            blame = (
                self._excess(frames, patches, STUDY, seen) + _SAY * np.arcsinh(strength) * evidence / strength
            )
        # Unseen blocks get a share by their difference, which scales the sum and never turns it.
        unseen = np.isnan(blame)
        return np.where(unseen, sizes * np.nansum(blame) / sizes[~unseen].sum(), blame)


def sample(sizes: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` patches: the first that differ, where the damage begins, then those that differ most."""
    step = PATCH // BLOCK
    of_patches = sizes.reshape(len(sizes) // step, step, -1, step).sum((1, 3))
    first, rest = np.split(in_coding_order(np.argwhere(of_patches)), [3 * count // 8])
    largest = np.argsort(-of_patches[tuple(rest.T)], kind="stable")
    return np.concatenate([first, rest[largest]])[:count]


def _excess(
    model: Compact, variables: Params, first: Planes, second: Planes, previous: Planes | None
) -> jax.Array:
    both, before = join_batches(first, second), previous and join_batches(previous, previous)
    return jnp.subtract(*jnp.split(damage(model.apply(variables, both, before)), 2))


_COMPARISONS_AT_ONCE = 3  # while one cuts its windows in Python, the others run the nets


class PairwiseScorer(Scorer):
    """The champion gets the compact net's score, and any other frame that less its blame."""

    compares = True

    def __init__(self, comparer: tuple[Comparer, Params], precision: str = "float32") -> None:
        compact: Any = load_model(SHIPPED["compact-v1"])
        self._alone = TileScorer(compact[0], compact[1], precision)
        self._duel = Duel(comparer, compact, precision)

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        given = [as_frame(frame) for frame in frames]
        before = None if previous is None else self._padded(previous)

        @functools.cache
        def blame(first: bytes, second: bytes) -> np.ndarray:
            if first > second:
                return -blame(second, first)
            return self._duel.blame(whole[first], whole[second], before)

        with ThreadPoolExecutor(_COMPARISONS_AT_ONCE) as pool:
            names = list(pool.map(digest, (frame.planes for frame in given)))
            by_name = dict(zip(names, given))
            whole = {name: self._padded(frame) for name, frame in by_name.items()}
            champion = knockout(_likeliest_first(by_name), lambda a, b: blame(a, b).sum(), pool)
        (own,) = self._alone.score_maps([by_name[champion]], previous)
        return [
            own.copy() if name == champion else own - _fitted(blame(name, champion), own.shape)
            for name in names
        ]

    def _padded(self, image: Image) -> Frame:
        return padded(as_frame(image), PATCH, self._duel.window)


def knockout(names: list[bytes], lost_by: Callable[[bytes, bytes], float], pool: Executor) -> bytes:
    """Gives the winner of a knockout in sorted order, so that a list's own order cannot matter.

    A candidate that beats all others wins any knockout. So that is tried first, starting from `names[0]`:
    its comparisons are needed for the scores anyway, can run side by side, and spare those among losers.
    """
    past_leaders = set()
    leader: bytes | None = names[0]
    while leader is not None and leader not in past_leaders:
        past_leaders.add(champion := leader)
        rivals = [name for name in names if name != champion]
        # The likeliest rival goes alone, since the other comparisons are wasted if it wins.
        if rivals and not lost_by(rivals[0], champion) > 0:
            leader = rivals[0]
            continue
        margins = {rival: pool.submit(lost_by, rival, champion) for rival in rivals}
        leader = next((rival for rival, margin in margins.items() if not margin.result() > 0), None)
        for margin in margins.values():
            margin.cancel()
    if leader is None:
        return champion
    return functools.reduce(lambda a, b: b if lost_by(a, b) > 0 else a, sorted(names))


def _likeliest_first(frames: dict[bytes, Frame]) -> list[bytes]:
    """Guesses at the ranking. Only the speed depends on it.

    A wrong bit spoils a frame from some row down, so the intact frame agrees longest with the others.
    """
    thumbnails = np.stack([frame.y[1::16, 1::8] for frame in frames.values()])
    equal_rows = (thumbnails == thumbnails[:, None]).all(-1)
    agreement = np.logical_and.accumulate(equal_rows, -1).sum((1, 2))
    return [name for _, name in sorted(zip(-agreement, frames))]


def _fitted(grid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Without the padding, whose values join the last row and column so that the sum stays."""
    for axis, length in enumerate(shape):
        grid = np.add.reduceat(grid, np.arange(length), axis)
    return grid
