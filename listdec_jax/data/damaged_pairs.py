"""Cuts training pairs around the damage, for the networks that judge blocks.

Runs resume from their seeds, so a change to the order of the random draws changes their batches.
"""

from collections.abc import Callable, Iterable

import numpy as np

from listdec_jax.data.lists import INTACT, CandidateList
from listdec_jax.data.pairs import Batch, damaged_patches, damaged_patches_by_member
from listdec_jax.video.differences import block_differences, in_coding_order
from listdec_jax.video.frame import Frame
from listdec_jax.video.grid import BLOCK, PATCH
from listdec_jax.video.windows import Crops, FrameStack

# Takes the (N, 2) rows and columns of the damaged patches, their side and a crop's. Returns its top and left.
Placement = Callable[[np.ndarray, int, int, np.random.Generator], np.ndarray]

_ONSET_PATCHES = 4  # the first damaged patches in coding order, which count as the onset of the damage
_ONSET_SHARE = 0.4  # of the crops
_DAMAGE_EXPONENT = -0.3  # a candidate's weight in a draw is its number of damaged patches to this power

# A network must also work where there is no previous frame, so this share of the crops has a blank one.
_NO_PREVIOUS_SHARE_INTRA = 0.7
_NO_PREVIOUS_SHARE_INTER = 0.25


def anywhere(patches: np.ndarray, side: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Places a crop so that it holds any one of the patches, at any position."""
    patch = patches[rng.integers(len(patches))]
    position_in_crop = rng.integers(size // side, size=2)
    return (patch - position_in_crop) * side


def towards_the_onset(patches: np.ndarray, side: int, size: int, rng: np.random.Generator) -> np.ndarray:
    """Places a crop often where the damage begins, and seldom with it at an edge."""
    if rng.random() < _ONSET_SHARE:
        patches = in_coding_order(patches, side)[:_ONSET_PATCHES]
    patch = patches[rng.integers(len(patches))]
    spare_blocks = (size - side) // BLOCK
    blocks_before_patch = rng.binomial(spare_blocks, 0.5, size=2)
    return patch * side - blocks_before_patch * BLOCK


def cut_damaged_pairs(
    candidate_list: CandidateList,
    rng: np.random.Generator,
    count: int,
    size: int,
    place: Placement = anywhere,
) -> Batch:
    """Cuts crops around the damage of a list's candidates. Slight damage is drawn most often.

    Args:
      candidate_list: The list to cut from.
      rng: The source of all random choices.
      count: The number of pairs, N.
      size: The side of a crop, S.
      place: Chooses where each crop lies.

    Returns:
      A batch. "candidate", "intact" and "previous" hold the same region of those three frames, as uint8
      luma (N, S, S) and two chroma planes (N, S/2, S/2). "seed" is (N,) uint32.
    """
    has_previous = candidate_list.example["has_previous"]
    previous_name = ("previous",) if has_previous else ()
    frames = candidate_list.stack((INTACT, *damaged_patches(candidate_list), *previous_name), Crops(size))

    patches, side = damaged_patches_by_member(candidate_list), PATCH
    if size == PATCH and INTACT not in patches:  # such a crop could never hold the seam between two patches
        patches, side = candidate_list.kept("damaged blocks", lambda: _damaged_blocks(frames, patches)), BLOCK
    weights = np.array([len(damaged) ** _DAMAGE_EXPONENT for damaged in patches.values()])
    members = rng.choice(list(patches), count, p=weights / weights.sum()).tolist()

    is_intra = candidate_list.example["intra"]
    no_previous_share = _NO_PREVIOUS_SHARE_INTRA if is_intra else _NO_PREVIOUS_SHARE_INTER
    corners, hides_previous = np.empty((count, 2), int), np.empty(count, bool)
    for pair, member in enumerate(members):
        corners[pair] = place(patches[member], side, size, rng)
        hides_previous[pair] = rng.random() < no_previous_share

    places = np.clip(corners, 0, np.array(frames.shape) - size)
    intact = frames.cut([INTACT], places)
    if has_previous:
        previous = frames.cut(["previous"], places)
        for plane in previous:
            plane[hides_previous] = 0
    else:
        previous = tuple(map(np.zeros_like, intact))
    return {
        "candidate": frames.cut(members, places),
        "intact": intact,
        "previous": previous,
        "seed": rng.integers(2**32, size=count, dtype=np.uint32),
    }


def _damaged_blocks(frames: FrameStack, members: Iterable[int]) -> dict[int, np.ndarray]:
    """Gives the (N, 2) rows and columns of the 16x16 blocks in which each member differs."""
    intact = Frame(*frames.planes(INTACT))
    return {
        member: np.argwhere(block_differences(Frame(*frames.planes(member)), intact, BLOCK))
        for member in members
    }
