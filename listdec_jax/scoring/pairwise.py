"""Ranks a list by a tournament of pairwise comparisons, as the default scorer and the referee do.

`PairwiseScorer` scores a list. It finds the winner with `tournament_winner`, and compares two frames with
`PairwiseComparison`. That in turn runs the nets, where the frames differ, through `ViewRunner`.
"""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from einops import reduce

from listdec_jax.compilation.cache import identity_of
from listdec_jax.models.base import FrameModel, Params, damage
from listdec_jax.models.comparer import Comparer, join_batches
from listdec_jax.ops.colour import Planes
from listdec_jax.ops.symmetries import augmented, transposed
from listdec_jax.scoring.base import Image, Scorer, as_frame
from listdec_jax.scoring.batching import BatchRunner, Network, digest
from listdec_jax.scoring.tiles import TileScorer
from listdec_jax.video.differences import block_differences, in_coding_order
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import BLOCK, PATCH
from listdec_jax.video.windows import padded
from listdec_jax.weights.saved import load_model
from listdec_jax.weights.shipped import SHIPPED

VIEWS_PER_BATCH = 8  # on each device
VIEW_SIDE = 64  # unless a comparer has its own
_COMPARISONS_AT_ONCE = 3  # while one cuts its windows in Python, the others run the nets

# These five were chosen on validation clips.
COARSE_VIEWS = 8
FINE_VIEWS = 32
_DECISIVE_MARGIN = 4.0  # in damaged blocks; a coarse pass that finds this much needs no fine pass
_COMPARER_WEIGHT = 0.3  # of the comparer's evidence, beside the compact net's margin
_ONSET_SHARE = 3 / 8  # of the views go to where the damage begins

# The seeds of `augmented`, whose bits each turn one symmetry on. The first changes nothing, and each seed
# is followed by its complement, so that every symmetry is on in half of them.
_AUGMENTATIONS = (0b00000, 0b11111, 0b01101, 0b10010, 0b00111, 0b11000, 0b01010, 0b10101)

# Called as `net(variables, first, second, previous)` on batches of planes, it gives a value for each block.
PairNet = Callable[..., jax.Array]


class PairwiseScorer(Scorer):
    """Scores a list with a frame network, or with a comparer and the shipped compact net.

    The tournament's winner gets the frame network's score. Every other candidate gets the winner's score,
    minus the margin by which it lost to the winner.
    """

    compares = True
    is_thread_safe = True

    def __init__(self, model: FrameModel | Comparer, params: Params, precision: str = "float32") -> None:
        comparer = (model, params) if isinstance(model, Comparer) else None
        network = load_model(SHIPPED["compact-v1"]) if comparer else (model, params)
        # The winner's own score changes no choice, and would take the referee longer than all comparisons.
        self._estimates_level = comparer is None
        # It sees one frame of a list, too seldom for a batch to fill.
        self._single_frame_scorer = TileScorer(*network, precision, small_frames=1)
        self._comparison = PairwiseComparison(network, comparer, precision)

    def _maps(self, frames: list[Image], previous: Image | None) -> list[np.ndarray]:
        given = [as_frame(frame) for frame in frames]
        padded_previous = None if previous is None else self._padded(previous)

        @functools.cache
        def margins(first: bytes, second: bytes) -> np.ndarray:
            if first > second:  # each pair is compared once, and always the same way round
                return -margins(second, first)
            return self._comparison.margins(padded_frames[first], padded_frames[second], padded_previous)

        with ThreadPoolExecutor(_COMPARISONS_AT_ONCE) as pool:
            # A candidate is named by the digest of its pixels, so that equal frames become one.
            names = list(pool.map(digest, (frame.planes for frame in given)))
            by_name = dict(zip(names, given))
            padded_frames = {name: self._padded(frame) for name, frame in by_name.items()}
            winner = tournament_winner(_likeliest_first(by_name), lambda a, b: margins(a, b).sum(), pool)

        if self._estimates_level and len(by_name) > 1:
            winners_map = self._single_frame_scorer.estimated_map(by_name[winner], previous)
        else:
            (winners_map,) = self._single_frame_scorer.score_maps([by_name[winner]], previous)

        def map_of(name: bytes) -> np.ndarray:
            if name == winner:
                return winners_map.copy()
            return winners_map - _without_padding(margins(name, winner), winners_map.shape)

        return [map_of(name) for name in names]

    def _padded(self, image: Image) -> Frame:
        """Pads a frame to whole patches, and to at least one window."""
        return padded(as_frame(image), PATCH, self._comparison.window)


def tournament_winner(names: list[bytes], lost_by: Callable[[bytes, bytes], float], pool: Executor) -> bytes:
    """Finds the winner of a single-elimination tournament.

    The candidates enter in sorted order, so that a list's own order cannot matter. One that beats all others
    wins in any order, so such a one is looked for first: its comparisons are needed for the scores anyway,
    can run side by side, and spare those among the losers.

    Args:
      names: The candidates, with the likeliest winner first.
      lost_by: Gives the margin by which one candidate loses to another. It is negative for a win.
      pool: Runs comparisons side by side.
    """
    past_leaders = set()
    leader = names[0]
    while leader not in past_leaders:
        past_leaders.add(leader)
        # Those before the leader have lost already, so they come last. That keeps the work linear.
        place = names.index(leader)
        rivals = names[place + 1 :] + names[:place]
        challenger = _first_unbeaten(rivals, leader, lost_by, pool)
        if challenger is None:
            return leader
        leader = challenger

    # The lead has gone round in a cycle, or there is a tie. So the whole tournament is played.
    winner, *entrants = sorted(names)
    for entrant in entrants:
        if lost_by(winner, entrant) > 0:
            winner = entrant
    return winner


def _first_unbeaten(
    rivals: list[bytes], leader: bytes, lost_by: Callable[[bytes, bytes], float], pool: Executor
) -> bytes | None:
    """Returns the first rival that does not lose to the leader, or None if all lose."""
    # The likeliest rival goes alone, since the other comparisons are wasted if it wins.
    if rivals and not lost_by(rivals[0], leader) > 0:
        return rivals[0]
    margins = {rival: pool.submit(lost_by, rival, leader) for rival in rivals}
    unbeaten = next((rival for rival, margin in margins.items() if not margin.result() > 0), None)
    for margin in margins.values():
        margin.cancel()
    return unbeaten


def _likeliest_first(frames: dict[bytes, Frame]) -> list[bytes]:
    """Guesses at the ranking. Only the speed depends on the guess.

    A wrong bit spoils a frame from some row down, so the intact frame agrees longest with the others.
    """
    groups = [0] * len(frames)  # frames that are equal down to this row share a number
    agreement = np.zeros(len(frames), int)
    for rows in zip(*(frame.y[1::BLOCK, 1::8] for frame in frames.values())):
        numbers: dict[tuple[int, bytes], int] = {}
        groups = [
            numbers.setdefault((group, row.tobytes()), len(numbers)) for group, row in zip(groups, rows)
        ]
        agreement += np.bincount(groups)[groups]
    return [name for _, name in sorted(zip(-agreement, frames))]


def _without_padding(grid: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Cuts a grid down to `shape`. What is cut off is added to the last row and column, so the sum stays."""
    for axis, length in enumerate(shape):
        grid = np.add.reduceat(grid, np.arange(length), axis)
    return grid


class PairwiseComparison:
    """Compares two frames where they differ.

    A coarse pass of the frame network settles gross cases. Close ones get a fine pass, which has more views
    and also asks the comparer, if there is one.
    """

    def __init__(
        self, network: tuple[FrameModel, Params], comparer: tuple[Comparer, Params] | None, precision: str
    ) -> None:
        self.window = comparer[0].window if comparer else VIEW_SIDE
        runner = functools.partial(ViewRunner, window=self.window, precision=precision)
        model, params = network
        self._excess_damage = runner(
            functools.partial(_excess_damage, model), params, identity=identity_of(model, "excess")
        )
        self._evidence = None
        if comparer:
            self._evidence = runner(
                comparer[0].apply, comparer[1], identity=identity_of(comparer[0], "evidence")
            )

    def margins(self, first: Frame, second: Frame, previous: Frame | None) -> np.ndarray:
        """Estimates how much worse `first` is than `second` in each block, as (H / 16, W / 16).

        The two must differ, and their sides must be multiples of a patch.
        """
        frames = (first, second) if previous is None else (first, second, previous)
        differences = block_differences(first, second, BLOCK)
        known: dict[View, np.ndarray] = {}

        patches = choose_patches(differences, COARSE_VIEWS)
        margins = self._excess_damage(frames, patches, COARSE_VIEWS, known)

        if abs(np.nansum(margins)) < _DECISIVE_MARGIN:
            patches = choose_patches(differences, FINE_VIEWS)
            margins = self._excess_damage(frames, patches, FINE_VIEWS, known)
            if self._evidence:
                margins += _damped(self._evidence(frames, patches, FINE_VIEWS, known={}))

        # A block outside every view gets a share by its difference. That scales the sum, and keeps its sign.
        unseen = np.isnan(margins)
        extrapolated = differences * np.nansum(margins) / differences[~unseen].sum()
        return np.where(unseen, extrapolated, margins)


def choose_patches(differences: np.ndarray, count: int) -> np.ndarray:
    """Chooses up to `count` patches to look at, from the two frames' difference in each block.

    They are the first that differ, where the damage begins, and then those that differ most. The result
    holds the row and column of each.
    """
    side = PATCH // BLOCK
    by_patch = reduce(differences, "(h i) (w j) -> h w", "sum", i=side, j=side)
    onset, rest = np.split(in_coding_order(np.argwhere(by_patch)), [int(_ONSET_SHARE * count)])
    largest_first = np.argsort(-by_patch[tuple(rest.T)], kind="stable")
    return np.concatenate([onset, rest[largest_first]])[:count]


def _damped(evidence: np.ndarray) -> np.ndarray:
    """Scales the comparer's evidence so that its sum grows only as a logarithm.

    Over a wide area the comparer's bias would otherwise add up like evidence.
    """
    strength = abs(np.nansum(evidence)) + 1e-9  # never 0
    return _COMPARER_WEIGHT * np.arcsinh(strength) * evidence / strength


def _excess_damage(
    model: FrameModel, variables: Params, first: Planes, second: Planes, previous: Planes | None
) -> jax.Array:
    """Makes a `PairNet` of a frame network: each block's damage in `first`, minus that in `second`."""
    if model.suspects:
        excess = model.apply(variables, first, second, previous, method="excess")
    else:
        both, before = join_batches(first, second), previous and join_batches(previous, previous)
        in_first, in_second = jnp.split(damage(model.apply(variables, both, before)), 2)
        excess = in_first - in_second
    blocks = first[0].shape[1] // BLOCK
    return reduce(excess, "n (h i) (w j) -> n h w", "mean", h=blocks, w=blocks)


class View(NamedTuple):
    """One window of a pair of frames, under one augmentation."""

    seed: int
    top: int
    left: int


class ViewRunner:
    """Runs a `PairNet` on views around some patches, and lays its outputs on the frames' grid of blocks."""

    def __init__(self, net: PairNet, params: Params, window: int, precision: str, identity: str) -> None:
        self._runner = BatchRunner(
            view_network(net),
            params,
            per_device=VIEWS_PER_BATCH,
            precision=precision,
            identity=identity,
            small=True,
        )
        self._window = window
        # A block near a window's edge lacks context, and so counts for less.
        positions = np.arange(window // BLOCK)
        along_a_side = 1 + 2 * np.minimum(positions, positions[::-1])
        self._block_weights = np.outer(along_a_side, along_a_side)

    def __call__(
        self, frames: Sequence[Frame], patches: np.ndarray, count: int, known: dict[View, np.ndarray]
    ) -> np.ndarray:
        """Gives each block's weighted mean output, or NaN if no view covers it.

        Args:
          frames: The two candidates, and then the frame before them, if there is one.
          patches: The row and column of each patch on which a window is centred.
          count: The most views to use. If there are fewer patches, each is also seen augmented.
          known: The outputs for these frames so far. New ones are added, so that a later call repeats none.
        """
        shape = np.array(frames[0].shape)
        corners = np.clip(patches * PATCH - (self._window - PATCH) // 2, 0, shape - self._window)
        seeds = _AUGMENTATIONS[: count // len(corners)]
        views = [View(seed, top, left) for seed in seeds for top, left in corners.tolist()]
        if new := [view for view in dict.fromkeys(views) if view not in known]:
            known.update(zip(new, self._run(frames, new)))

        total = np.zeros(shape // BLOCK)
        weight = np.zeros(shape // BLOCK)
        for view in views:
            output = known[view]
            row, column = view.top // BLOCK, view.left // BLOCK
            blocks = np.s_[row : row + len(output), column : column + len(output)]
            total[blocks] += self._block_weights * output
            weight[blocks] += self._block_weights
        return total / np.where(weight > 0, weight, np.nan)

    def _run(self, frames: Sequence[Frame], views: list[View]) -> np.ndarray:
        """Returns the net's output for each view, turned back to the frames' orientation."""
        seeds = np.array([view.seed for view in views])
        planes: list = []
        for frame in frames:
            crops = [frame.crop(view.top, view.left, self._window, self._window).planes for view in views]
            batch = [np.stack(of_one_plane) for of_one_plane in zip(*crops)]
            planes += augmented(batch, seeds) if seeds.any() else batch
        return transposed(self._runner.run(list(zip(*planes))), seeds)


def view_network(net: PairNet) -> Network:
    """Adapts a `PairNet` to flat batches: the planes of two candidates, then any of the frame before."""
    return lambda params, planes: net({"params": params}, planes[:3], planes[3:6], planes[6:] or None)
