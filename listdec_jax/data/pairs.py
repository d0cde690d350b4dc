"""Cutting training pairs out of a list: a candidate's window, and the intact one at the same place."""

from typing import Any

import numpy as np
from ml_collections import ConfigDict

from listdec_jax.data.labels import frame_fidelity
from listdec_jax.data.lists import INTACT, CandidateList
from listdec_jax.ops.patches import starts
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import PATCH
from listdec_jax.video.windows import Window, WindowCutter, plane_spans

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

    def cutter(member: int | str, margin: int = 0) -> WindowCutter:
        return candidate_list.kept(
            ("cutter", member, size, offset, margin),
            lambda: WindowCutter(candidate_list.decode(member), size, offset, margin),
        )

    spacing = min(settings.window_spacing, size)
    tops, lefts = (np.array(starts(side, size, spacing)) for side in cutter(INTACT).shape)
    eligible = candidate_list.decodable
    if settings.draw_by_difference:
        eligible = np.array(list(damaged_patches_by_member(candidate_list)))
    if settings.candidates_per_draw:
        eligible = rng.permutation(eligible)[: settings.candidates_per_draw]
    members = rng.choice(eligible, count)
    places = np.stack([rng.choice(tops, count), rng.choice(lefts, count)], 1)

    def weights_of(member: int) -> np.ndarray:
        return candidate_list.kept(
            ("weights", member, size, offset, spacing),
            lambda: difference_weights(cutter(member), cutter(INTACT), size, spacing),
        )

    # The `damaged_share` of the pairs move to where their member differs, if it does anywhere.
    moved = np.flatnonzero(rng.random(count) < settings.damaged_share)
    if settings.draw_by_difference:
        weights = {member: weights_of(member) for member in np.unique(members[moved])}
        moved = moved[np.isin(members[moved], [member for member in weights if weights[member].any()])]
        rows, columns = _windows_by_weight(members[moved], weights, rng).T
        places[moved] = np.stack([tops[rows], lefts[columns]], 1)
    elif len(moved):
        patches = {member: damaged_patches(candidate_list, member) for member in np.unique(members[moved])}
        moved = moved[np.isin(members[moved], [member for member in patches if len(patches[member])])]
        corners = _windows_on_patches(members[moved], patches, size, spacing, rng)
        places[moved] = np.clip(corners, 0, [tops[-1], lefts[-1]])

    intact = cutter(INTACT).stacked(places)
    candidate = tuple(map(np.empty_like, intact))
    for member in np.unique(members):
        for plane, windows in zip(candidate, cutter(member).stacked(places[members == member])):
            plane[members == member] = windows
    batch: Batch = {
        "candidate": candidate,
        "intact": intact,
        "original": cutter("original").stacked(places),
        "image_fidelity": _image_fidelity(candidate_list, members, config.label),
        "seed": rng.integers(1 << 32, size=count, dtype=np.uint32),
    }
    if previous_margin is not None:
        if candidate_list.shows_previous:
            batch["previous"] = cutter("previous", previous_margin).stacked(places)
        else:
            lost = WindowCutter(Frame.blank(size, size), size, margin=previous_margin)
            batch["previous"] = lost.stacked(np.zeros_like(places))
        batch["has_previous"] = np.full(count, candidate_list.shows_previous)
    return batch


def _windows_by_weight(
    members: np.ndarray, weights: dict[int, np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """Draws the (N, 2) row and column of a window for each of N members, by its (rows, columns) weights."""
    shares = rng.random(len(members))
    windows = np.zeros((len(members), 2), int)
    for member in np.unique(members):
        sums = np.cumsum(weights[member] / weights[member].sum())
        drawn = np.searchsorted(sums / sums[-1], shares[members == member], "right")
        windows[members == member] = np.stack(np.unravel_index(drawn, weights[member].shape), 1)
    return windows


def _windows_on_patches(
    members: np.ndarray, patches: dict[int, np.ndarray], size: int, spacing: int, rng: np.random.Generator
) -> np.ndarray:
    """Draws the (N, 2) corner of a window for each of N members, such that it holds one of their patches."""
    # A pair draws a patch, and then that patch's row and column within the window.
    bounds = np.full((len(members), 3), size // spacing)
    for member in np.unique(members):
        bounds[members == member, 0] = len(patches[member])
    drawn = rng.integers(bounds)
    chosen = np.zeros((len(members), 2), int)
    for member in np.unique(members):
        chosen[members == member] = patches[member][drawn[members == member, 0]]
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


def damaged_patches(candidate_list: CandidateList, member: int) -> np.ndarray:
    """Gives the (N, 2) rows and columns of the 32x32 patches whose fidelity is not the intact frame's."""
    fidelity = candidate_list.column("patch_psnr")
    return np.argwhere(fidelity[member] != fidelity[INTACT])


def damaged_patches_by_member(candidate_list: CandidateList) -> dict[int, np.ndarray]:
    """Returns the damaged patches of each member that has any, or else the intact frame's first patch."""
    patches = {}
    for member in candidate_list.decodable:
        damaged = damaged_patches(candidate_list, member)
        if len(damaged):
            patches[member] = damaged
    return patches or {INTACT: np.zeros((1, 2), int)}


def difference_weights(
    candidate: WindowCutter, intact: WindowCutter, size: int, spacing: int = PATCH
) -> np.ndarray:
    """Gives each window's (rows, columns) weight in a draw: its RMS difference from the intact one.

    A window that hardly differs holds nothing that a network could see, so it is seldom drawn.
    """
    tops, lefts = (np.array(starts(side, size, spacing)) for side in intact.shape)
    spans = plane_spans(size)
    squares = sum(
        _window_sums(np.square(ours.astype(np.int32) - theirs), tops // step, lefts // step, span)
        for ours, theirs, (step, span) in zip(candidate.planes, intact.planes, spans)
    )
    difference = np.sqrt(squares / sum(span**2 for _, span in spans))
    is_lost = _window_sums(candidate.planes[0], tops, lefts, size) == 0
    return np.minimum(difference, _PLAIN_DAMAGE) * np.where(is_lost, _LOST_WEIGHT, 1.0)


def _window_sums(plane: np.ndarray, tops: np.ndarray, lefts: np.ndarray, span: int) -> np.ndarray:
    """Sums `plane` over each `span` x `span` window, which gives (len(tops), len(lefts))."""
    rows = np.stack([plane[top : top + span].sum(0) for top in tops])
    return np.stack([rows[:, left : left + span].sum(1) for left in lefts], 1)
