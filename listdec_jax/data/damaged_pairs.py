"""Pairs for the nets that map damage."""

from collections.abc import Callable

import numpy as np

from listdec_jax.data.lists import CandidateList
from listdec_jax.data.pairs import Batch, damaged_patches, stack
from listdec_jax.video.differences import in_coding_order
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import BLOCK, PATCH
from listdec_jax.video.windows import padded

_ONSET, _ONSET_SHARE = 4, 0.4  # the first patches in coding order, and their share of the crops


def anywhere(patches: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """The corner of a crop that holds one of the patches."""
    return (rng.choice(patches) - rng.integers(size // PATCH, size=2)) * PATCH


def towards_the_onset(patches: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """As a comparer looks: most often where the damage begins, and seldom with the patch at an edge."""
    among = in_coding_order(patches)[:_ONSET] if rng.random() < _ONSET_SHARE else patches
    return rng.choice(among) * PATCH - rng.binomial((size - PATCH) // BLOCK, 0.5, 2) * BLOCK


def cut_damaged_pairs(
    candidate_list: CandidateList,
    rng: np.random.Generator,
    count: int,
    size: int,
    place: Callable[..., np.ndarray] = anywhere,
) -> Batch:
    """Crops around damage. Slight damage is drawn most often."""
    located = {member: damaged_patches(candidate_list, member) for member in candidate_list.decodable}
    patches = {member: found for member, found in located.items() if len(found)}
    patches = patches or {0: np.zeros((1, 2), int)}
    weights = np.array([len(found) ** -0.3 for found in patches.values()])
    members = rng.choice(list(patches), count, p=weights / weights.sum())
    frames = {member: padded(candidate_list.frame(member), BLOCK, size) for member in {0, *members}}
    blank = Frame.blank(*frames[0].shape)
    previous = padded(candidate_list.previous, BLOCK, size) if candidate_list.previous else blank
    without_previous = 0.7 if candidate_list.example["intra"] else 0.25

    triples = []
    for member in members:
        corner = place(patches[member], size, rng)
        top, left = np.clip(corner, 0, np.array(blank.shape) - size)
        context = blank if rng.random() < without_previous else previous
        triples.append(
            [frame.crop(top, left, size, size).planes for frame in (frames[member], frames[0], context)]
        )
    batch: Batch = dict(
        zip(("candidate", "intact", "previous"), (stack(list(part)) for part in zip(*triples)))
    )
    return batch | {"seed": rng.integers(1 << 32, size=count, dtype=np.uint32)}
