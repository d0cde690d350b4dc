"""Cutting training pairs out of a list: a candidate's window, and the intact one at the same place."""

from typing import Any

import numpy as np
from ml_collections import ConfigDict

from listdec_jax.data.lists import CandidateList
from listdec_jax.ops.patches import starts
from listdec_jax.video.windows import Window, WindowCutter

Batch = dict[str, Any]  # "candidate", "intact", "original": planes; "image_fidelity" and "seed": (N,)

_STRIDE = 32


def cut_pairs(
    candidate_list: CandidateList, rng: np.random.Generator, count: int, size: int, config: ConfigDict
) -> Batch:
    """`count` pairs as stacked 8-bit planes. Colour and labels are left to the training step."""
    original = WindowCutter(candidate_list.original, size)
    tops, lefts = (starts(side, size, _STRIDE) for side in original.shape)
    drawn, limit = candidate_list.decodable, config.train.candidates_per_draw
    members = rng.choice(rng.permutation(drawn)[:limit] if limit else drawn, count)
    cutters = {member: WindowCutter(candidate_list.frame(member), size) for member in {0, *members}}
    places = np.stack([rng.choice(tops, count), rng.choice(lefts, count)], 1)

    damaged = {m: damaged_patches(candidate_list, m) for m in cutters} if config.train.damaged_share else {}
    for i in np.flatnonzero(rng.random(count) < config.train.damaged_share):
        if len(patches := damaged[members[i]]):
            corner = rng.choice(patches) - rng.integers(size // _STRIDE, size=2)
            places[i] = np.clip(corner * _STRIDE, 0, [tops[-1], lefts[-1]])

    return {
        "candidate": stack([cutters[member](*place) for member, place in zip(members, places)]),
        "intact": stack([cutters[0](*place) for place in places]),
        "original": stack([original(*place) for place in places]),
        "image_fidelity": candidate_list.column(config.label.metric)[members].astype(np.float32),
        "seed": rng.integers(1 << 32, size=count, dtype=np.uint32),
    }


def stack(windows: list[Window]) -> Window:
    return tuple(map(np.stack, zip(*windows)))


def damaged_patches(candidate_list: CandidateList, member: int) -> np.ndarray:
    """(N, 2) rows and columns of the 32x32 patches whose fidelity is not the intact frame's."""
    fidelity = candidate_list.column("patch_psnr")
    return np.argwhere(fidelity[member] != fidelity[0])
