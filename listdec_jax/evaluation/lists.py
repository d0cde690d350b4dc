"""Scoring one list, and recording what a scorer would choose from it."""

import dataclasses
import zlib
from typing import Any

import numpy as np

from listdec_jax.evaluation.aggregations import count_signs
from listdec_jax.evaluation.metrics import Decision, choose
from listdec_jax.ops.fidelity import ssim_map
from listdec_jax.scoring.base import Scorer
from listdec_jax.training.lists import CandidateList
from listdec_jax.video import annexb
from listdec_jax.video.codecs import detect_codec
from listdec_jax.video.decodability import validate
from listdec_jax.video.sandbox import Sandbox

Record = dict[str, Any]  # JSON: "scores" and "maps" of the decodable members; "decisions" by kind of list


def judge(
    made: CandidateList, scorer: Scorer, with_validation: bool = False, targets: np.ndarray | None = None
) -> Record:
    """`targets` are what the labels would score each member."""
    # The intact frame is stored first, which must not help a scorer that goes by order.
    rng = np.random.default_rng(zlib.crc32(made.example["intact"]["packet"]))
    order = rng.permutation(made.decodable)
    shuffled = scorer.score_maps(
        [made.frame(m) for m in order], None if made.example["intra"] else made.previous
    )
    maps = [shuffled[place] for place in np.argsort(order)]
    scores = np.full(len(made), -np.inf)
    scores[made.decodable] = [grid.mean(dtype=np.float64) for grid in maps]

    decisions = _by_pixels(made, scores)
    if with_validation:
        survivors = _survivors(made)
        decisions[f"{len(made)}, validated"] = _decide(made, scores, survivors)
        decisions[f"{len(made)}, validated, no model"] = _decide(made, rng.random(len(made)), survivors)
    targets = np.zeros(len(made)) if targets is None else targets
    wrong = made.decodable[~made.column("equals_intact", True)[made.decodable]]
    return {
        "scores": scores[made.decodable].tolist(),
        "targets": targets[made.decodable].tolist(),
        "maps": [grid.tolist() for grid in maps],
        "signs": count_signs(maps),
        "decisions": decisions,
        "oracle": _by_pixels(made, targets),
        "lost_pixels": [bool(made.frame(member).lost.any()) for member in wrong],
    }


def _by_pixels(made: CandidateList, scores: np.ndarray) -> dict[str, Record]:
    kinds = {str(len(made)): made.decodable} | ({"4": made.short_members} if len(made) > 4 else {})
    return {kind: _decide(made, scores, members) for kind, members in kinds.items()}


def _survivors(made: CandidateList) -> np.ndarray:
    example = made.example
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


def _decide(made: CandidateList, scores: np.ndarray, members: np.ndarray) -> Record:
    members = np.intersect1d(members, made.decodable)
    equals_intact, psnr = made.column("equals_intact", True), made.column("psnr")
    chosen = int(members[choose(scores[members], equals_intact[members], psnr[members])])
    right = bool(equals_intact[chosen])
    ssim = 1.0 if right else float(np.mean(np.asarray(ssim_map(made.frame(chosen).y, made.frame(0).y))))
    return dataclasses.asdict(Decision(chosen, right, float(psnr[0]), float(psnr[chosen]), ssim))
