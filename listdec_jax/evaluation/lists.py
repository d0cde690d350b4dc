"""Scoring one list, and recording what a scorer would choose from it."""

import dataclasses
from typing import Any

import numpy as np

from listdec_jax.candidates.flips import SHORT_LIST_POSITIONS
from listdec_jax.evaluation.aggregations import count_signs
from listdec_jax.evaluation.metrics import Decision, choose
from listdec_jax.ops.fidelity import ssim_map
from listdec_jax.scoring.base import Scorer
from listdec_jax.training.lists import CandidateList

Record = dict[str, Any]  # JSON: "scores" and "maps" of the decodable members; "decisions" by kind of list


def judge(made: CandidateList, scorer: Scorer) -> Record:
    previous = None if made.example["intra"] else made.previous
    maps = scorer.score_maps([made.frame(member) for member in made.decodable], previous)
    scores = np.full(len(made), -np.inf)
    scores[made.decodable] = [grid.mean(dtype=np.float64) for grid in maps]
    kinds = {"4": _short_list(made)} if len(made) > 4 else {}
    kinds = {str(len(made)): np.arange(len(made)), **kinds}
    return {
        "scores": scores[made.decodable].tolist(),
        "maps": [grid.tolist() for grid in maps],
        "signs": count_signs(maps),
        "decisions": {
            kind: dataclasses.asdict(_decide(made, scores, members)) for kind, members in kinds.items()
        },
    }


def _short_list(made: CandidateList) -> np.ndarray:
    """The published code's four members where the list has them; otherwise the first four."""
    members = np.flatnonzero(
        np.isin(made.column("position", -1).astype("f4"), np.float32(SHORT_LIST_POSITIONS))
    )
    return np.array([0, *members]) if len(members) == 3 else np.arange(4)


def _decide(made: CandidateList, scores: np.ndarray, members: np.ndarray) -> Decision:
    members = np.intersect1d(members, made.decodable)
    equals_intact, psnr = made.column("equals_intact", True), made.column("psnr")
    chosen = int(members[choose(scores[members], equals_intact[members], psnr[members])])
    right = bool(equals_intact[chosen])
    ssim = 1.0 if right else float(np.mean(np.asarray(ssim_map(made.frame(chosen).y, made.frame(0).y))))
    return Decision(chosen, right, float(psnr[0]), float(psnr[chosen]), ssim)
