"""Cutting training pairs out of a list: a candidate's window, and the intact one at the same place.

Runs resume from their seeds, so a change to the order of the random draws changes their batches.
"""

import bisect
from collections.abc import Sequence
from typing import Any

import numpy as np
from ml_collections import ConfigDict

from listdec_jax.data.labels import frame_fidelity
from listdec_jax.data.lists import INTACT, CandidateList
from listdec_jax.ops.patches import starts
from listdec_jax.video.grid import PATCH
from listdec_jax.video.windows import Window, Windows, plane_spans

# "candidate", "intact", "original", "previous": planes; "image_fidelity", "seed", "has_previous": (N,)
Batch = dict[str, Any]

_PLAIN_DAMAGE = 20.0  # an RMS difference in grey levels; a larger one is no more worth learning from
_LOST_WEIGHT = 0.05  # of a window that is wholly lost: they are many, and all alike


def cut_pairs(
    candidate_list: CandidateList,
    rng: np.random.Generator,
    count: int,
    size: int,
    offset: int,
    config: ConfigDict,
    previous_margin: int | None = None,
) -> Batch:
    """Cuts `count` pairs of `size` x `size` windows, as stacked 8-bit planes.

    A pair lies anywhere in the frame, or with the probability `train.damaged_share` where its candidate
    differs from the intact frame. Colour and labels are left to the training step. The previous frame's
    windows are cut only if `previous_margin` is given.
    """
    settings = config.train
    frames = candidate_list.stack((*candidate_list.decodable.tolist(), "original"), Windows(size, offset))
    spacing = min(settings.window_spacing, size)
    tops, lefts = (np.array(starts(side, size, spacing)) for side in frames.shape)
    eligible = candidate_list.decodable
    if settings.draw_by_difference:
        eligible = np.array(list(damaged_patches_by_member(candidate_list)))
    if settings.candidates_per_draw:
        eligible = rng.permutation(eligible)[: settings.candidates_per_draw]
    members = rng.choice(eligible, count)
    places = np.stack([rng.choice(tops, count), rng.choice(lefts, count)], 1)

    def distribution_of(member: int) -> np.ndarray:
        return candidate_list.kept(
            ("distribution", member, size, offset, spacing),
            lambda: _cumulative_shares(
                difference_weights(frames.planes(member), frames.planes(INTACT), size, spacing)
            ),
        )

    # The `damaged_share` of the pairs move to where their member differs, if it does anywhere.
    moved = np.flatnonzero(rng.random(count) < settings.damaged_share)
    if settings.draw_by_difference:
        distributions = {member: distribution_of(member) for member in set(members[moved].tolist())}
        moved = moved[[len(distributions[member]) > 0 for member in members[moved].tolist()]]
        windows = _draw_from_each([distributions[member] for member in members[moved].tolist()], rng)
        rows, columns = np.divmod(windows, len(lefts))
        places[moved] = np.stack([tops[rows], lefts[columns]], 1)
    elif len(moved):
        patches = damaged_patches(candidate_list)
        moved = moved[[member in patches for member in members[moved].tolist()]]
        corners = _windows_on_patches(members[moved], patches, size, spacing, rng)
        places[moved] = np.clip(corners, 0, [tops[-1], lefts[-1]])

    batch: Batch = {
        "candidate": frames.cut(members.tolist(), places),
        "intact": frames.cut([INTACT], places),
        "original": frames.cut(["original"], places),
        "image_fidelity": _image_fidelity(candidate_list, members, config.label),
        "seed": rng.integers(1 << 32, size=count, dtype=np.uint32),
    }
    if previous_margin is not None:
        layout = Windows(size, offset, previous_margin)
        if candidate_list.shows_previous:
            batch["previous"] = candidate_list.stack(("previous",), layout).cut(["previous"], places)
        else:
            batch["previous"] = tuple(np.zeros((count, span, span), np.uint8) for _, span in layout.spans())
        batch["has_previous"] = np.full(count, candidate_list.shows_previous)
    return batch


def _cumulative_shares(weights: np.ndarray) -> np.ndarray:
    """Turns weights into a flat array that rises to 1. It is empty if all are zero."""
    if not weights.any():
        return np.empty(0)
    sums = np.cumsum(weights / weights.sum())
    return sums / sums[-1]


def _draw_from_each(distributions: Sequence[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    """Draws an index from each of N arrays of `_cumulative_shares`, which gives (N,)."""
    shares = rng.random(len(distributions)).tolist()
    return np.array(list(map(bisect.bisect_right, distributions, shares)), int)


def _windows_on_patches(
    members: np.ndarray, patches: dict[int, np.ndarray], size: int, spacing: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws the (N, 2) corner of a window for each of N members, such that it holds one of their patches."""
    # A pair draws a patch, and then that patch's row and column within the window.
    of_pairs = [patches[member] for member in members.tolist()]
    bounds = np.full((len(members), 3), size // spacing)
    bounds[:, 0] = list(map(len, of_pairs))
    drawn = rng.integers(bounds)
    chosen = np.array([own[index] for own, index in zip(of_pairs, drawn[:, 0].tolist())], int).reshape(-1, 2)
    return (chosen * PATCH // spacing - drawn[:, 1:]) * spacing


def _image_fidelity(candidate_list: CandidateList, members: np.ndarray, label: ConfigDict) -> np.ndarray:
    """Gives the (N,) fidelity of these members' whole frames, if the labels need it, and otherwise zeros."""
    if label.scope != "image":
        return np.zeros(len(members), np.float32)
    distinct, indices = np.unique(members, return_inverse=True)
    return frame_fidelity(candidate_list, distinct, label)[indices]


def stack(windows: list[Window]) -> Window:
    """Stacks windows plane by plane."""
    return tuple(map(np.stack, zip(*windows)))


def damaged_patches(candidate_list: CandidateList) -> dict[int, np.ndarray]:
    """Gives the (N, 2) rows and columns of the 32x32 patches whose fidelity is not the intact frame's.

    The keys are the members that have any.
    """

    def find() -> dict[int, np.ndarray]:
        fidelity = candidate_list.column("patch_psnr")
        differs = fidelity != fidelity[INTACT]
        members = candidate_list.decodable.tolist()
        return {member: np.argwhere(differs[member]) for member in members if differs[member].any()}

    return candidate_list.kept("damaged patches", find)


def damaged_patches_by_member(candidate_list: CandidateList) -> dict[int, np.ndarray]:
    """Returns the `damaged_patches`, or if there are none, the intact frame's first patch."""
    return damaged_patches(candidate_list) or {INTACT: np.zeros((1, 2), int)}


def difference_weights(candidate: Window, intact: Window, size: int, spacing: int = PATCH) -> np.ndarray:
    """Gives each window's (rows, columns) weight in a draw: its RMS difference from the intact one.

    A window that hardly differs holds nothing that a network could see, so it is seldom drawn.
    Both frames are given as the planes of a `WindowCutter`.
    """
    tops, lefts = (np.array(starts(side, size, spacing)) for side in intact[0].shape)
    spans = plane_spans(size)
    squares = sum(
        _window_sums(np.square(ours.astype(np.int32) - theirs), tops // step, lefts // step, span)
        for ours, theirs, (step, span) in zip(candidate, intact, spans)
    )
    difference = np.sqrt(squares / sum(span**2 for _, span in spans))
    is_lost = _window_sums(candidate[0], tops, lefts, size) == 0
    return np.minimum(difference, _PLAIN_DAMAGE) * np.where(is_lost, _LOST_WEIGHT, 1.0)


def _window_sums(plane: np.ndarray, tops: np.ndarray, lefts: np.ndarray, span: int) -> np.ndarray:
    """Sums `plane` over each `span` x `span` window, which gives (len(tops), len(lefts))."""
    rows = np.array([plane[top : top + span].sum(0, np.int32) for top in tops])
    before = np.zeros((len(tops), plane.shape[1] + 1), np.int64)  # the sums left of each column
    np.cumsum(rows, 1, np.int64, out=before[:, 1:])
    return before[:, lefts + span] - before[:, lefts]
