"""Scoring one list, and recording what a scorer would choose from it."""

import dataclasses
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import detect_codec
from listdec_jax.data.lists import CandidateList
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import validate
from listdec_jax.evaluation.aggregations import count_signs
from listdec_jax.evaluation.metrics import Decision, choose
from listdec_jax.ops.fidelity import ssim_map
from listdec_jax.scoring.base import Scorer

Record = dict[str, Any]  # JSON: "scores" and "maps" of the decodable members; "decisions" by kind of list


def judge(
    candidate_list: CandidateList,
    scorer: Scorer,
    with_validation: bool = False,
    targets: np.ndarray | None = None,
) -> Record:
    """`targets` are what the labels would score each member."""
    # The intact frame is stored first, which must not help a scorer that goes by order.
    rng = np.random.default_rng(zlib.crc32(candidate_list.example["intact"]["packet"]))
    order = rng.permutation(candidate_list.decodable)
    previous = None if candidate_list.example["intra"] else candidate_list.previous
    windows_before = scorer.window_count
    shuffled = scorer.score_maps(list(map(candidate_list.frame, order)), previous)
    windows = (
        (scorer.window_count - windows_before).as_json() if scorer.window_count and windows_before else None
    )
    maps = [shuffled[place] for place in np.argsort(order)]
    scores = np.full(len(candidate_list), -np.inf)
    scores[candidate_list.decodable] = [grid.mean(dtype=np.float64) for grid in maps]

    def among(members: np.ndarray) -> np.ndarray:
        """A scorer that compares must not see the members that a shorter list leaves out."""
        kept, own = order[np.isin(order, members)], scores.copy()
        if scorer.compares and 1 < len(kept) < len(order):
            own[kept] = scorer.score(list(map(candidate_list.frame, kept)), previous)
        return own

    decisions = _by_pixels(candidate_list, among)
    if with_validation:
        survivors = _survivors(candidate_list)
        decisions[f"{len(candidate_list)}, validated"] = _decide(candidate_list, among(survivors), survivors)
        by_chance = _decide(candidate_list, rng.random(len(candidate_list)), survivors)
        decisions[f"{len(candidate_list)}, validated, no model"] = by_chance
    targets = np.zeros(len(candidate_list)) if targets is None else targets
    wrong = candidate_list.decodable[~candidate_list.column("equals_intact", True)[candidate_list.decodable]]
    return {
        "scores": scores[candidate_list.decodable].tolist(),
        "targets": targets[candidate_list.decodable].tolist(),
        "maps": [grid.tolist() for grid in maps],
        "signs": {} if windows else count_signs(maps),  # a sampled map has no single windows to count
        "windows": windows,
        "decisions": decisions,
        "oracle": _by_pixels(candidate_list, lambda _: targets),
        "lost_pixels": [bool(candidate_list.frame(member).lost.any()) for member in wrong],
    }


def _by_pixels(
    candidate_list: CandidateList, scores_among: Callable[[np.ndarray], np.ndarray]
) -> dict[str, Record]:
    kinds = {str(len(candidate_list)): candidate_list.decodable}
    if len(candidate_list) > 4:
        kinds["4"] = candidate_list.short_members
    return {kind: _decide(candidate_list, scores_among(members), members) for kind, members in kinds.items()}


def _survivors(candidate_list: CandidateList) -> np.ndarray:
    example = candidate_list.example
    before, after = annexb.split(example["stream_before"]), annexb.split(example["stream_after"])
    packets = [example["intact"]["packet"], *example["candidates"]["packet"]]
    codec = detect_codec(before)
    *earlier, intact = annexb.pictures([*before, packets[0]], codec)
    with Sandbox(codec) as sandbox:
        for picture in earlier:
            sandbox.feed(picture)
        return np.array(
            validate(sandbox, [[*intact[:-1], p, *after] for p in packets], intact[:-1] + after).survivors
        )


def _decide(candidate_list: CandidateList, scores: np.ndarray, members: np.ndarray) -> Record:
    members = np.intersect1d(members, candidate_list.decodable)
    equals_intact, psnr = candidate_list.column("equals_intact", True), candidate_list.column("psnr")
    chosen = int(members[choose(scores[members], equals_intact[members], psnr[members])])
    right = bool(equals_intact[chosen])
    lumas = candidate_list.frame(chosen).y, candidate_list.frame(0).y
    ssim = 1.0 if right else float(np.mean(np.asarray(ssim_map(*lumas))))
    clip = candidate_list.example["source"].decode()
    return dataclasses.asdict(Decision(chosen, right, float(psnr[0]), float(psnr[chosen]), ssim, clip))
