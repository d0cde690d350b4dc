"""Scoring one candidate list, and recording what a scorer would choose from it."""

import dataclasses
import zlib
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import detect_codec
from listdec_jax.data.lists import CandidateList
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import validate
from listdec_jax.evaluation.aggregations import count_signs
from listdec_jax.evaluation.metrics import Decision, choose, fit_sums
from listdec_jax.ops.fidelity import psnr_from_mse, ssim_map
from listdec_jax.scoring.base import Scorer
from listdec_jax.storage import files
from listdec_jax.video.frame import Frame

Record = dict[str, Any]  # JSON; `judge` lists its keys

_SHORT_LIST_LENGTH = 4  # the intact frame and three wrong candidates, as in the published code


def judge(
    candidate_list: CandidateList,
    scorer: Scorer,
    with_validation: bool = False,
    labels: np.ndarray | None = None,
) -> Record:
    """Scores a list's frames, and records the choice from the whole list and from its short form.

    Args:
      candidate_list: The list, whose member 0 is the intact frame.
      scorer: The scorer to judge.
      with_validation: Whether also to record the choice among the members that pass the decoder's validation.
      labels: (members, rows, columns) training labels of the frames' windows, from `target_maps`.

    Returns:
      The list's record, with these keys:
        clip, frame: Where the list comes from.
        members: Each one's flip position, PSNR, and whether it is decodable and equals the intact frame.
        decisions: A `Decision` as JSON for each kind of list: "11", "4", "11, validated" and so on.
        oracle: The same for choosing by the frames' mean labels, which are their targets.
        scores, targets, maps: One for each member that decodes.
        fit: See `metrics.fit_sums`. It is None unless the scorer's windows are those of `labels`.
        lost_pixels: For each wrong frame, whether it has any.
        signs: See `aggregations.count_signs`.
        windows: For a scorer that samples, how many windows it used.
    """
    decodable = candidate_list.decodable
    if labels is None:
        labels = np.zeros((len(candidate_list), 1, 1))
    targets = labels.mean((1, 2))
    scored = ScoredList(candidate_list, scorer)

    decisions = _decide_whole_and_short(candidate_list, scored.scores_among)
    if with_validation:
        survivors = _survivors(candidate_list)
        kind = f"{len(candidate_list)}, validated"
        decisions[kind] = _decide(candidate_list, scored.scores_among(survivors), survivors)
        decisions[f"{kind}, no model"] = _decide(
            candidate_list, scored.rng.random(len(candidate_list)), survivors
        )

    equals_intact = candidate_list.column("equals_intact", True)
    wrong = decodable[~equals_intact[decodable]]
    return {
        "clip": candidate_list.example["source"].decode(),
        "frame": int(candidate_list.example["frame_number"]),
        "members": {
            "flip": candidate_list.column("position", -1).tolist(),
            "psnr": candidate_list.column("psnr").tolist(),
            "decodable": candidate_list.column("decodable", True).tolist(),
            "equals_intact": equals_intact.tolist(),
        },
        "scores": scored.scores[decodable].tolist(),
        "targets": targets[decodable].tolist(),
        "maps": [grid.tolist() for grid in scored.maps],
        "fit": None if scored.windows else fit_sums(np.stack(scored.maps), labels[decodable]),
        # A sampled map has no single windows to count.
        "signs": {} if scored.windows else count_signs(scored.maps),
        "windows": scored.windows,
        "decisions": decisions,
        "oracle": _decide_whole_and_short(candidate_list, lambda _: targets),
        "lost_pixels": [bool(candidate_list.frame(member).lost.any()) for member in wrong],
    }


class ScoredList:
    """Scores a list's decodable members.

    The intact frame is stored first, which must not help a scorer that goes by order. So they are shuffled.

    Attributes:
      rng: Has drawn that order. Its seed is the list's own.
      scores: (members,) scores, which are -inf for a member that does not decode.
      maps: The (rows, columns) score maps of the decodable members, in the list's own order.
      windows: For a scorer that samples, how many windows it used for the whole list.
    """

    def __init__(self, candidate_list: CandidateList, scorer: Scorer) -> None:
        intact = candidate_list.example["intact"]
        self.rng = np.random.default_rng(zlib.crc32(intact["packet"] or intact["y"]))
        order = self.rng.permutation(candidate_list.decodable)
        self._list = candidate_list
        self._scorer = scorer
        self._order = order
        self._previous = candidate_list.shown_previous if scorer.sees_previous else None

        count_before = scorer.window_count
        shuffled_maps = scorer.score_maps(self._frames(order), self._previous)
        count_after = scorer.window_count
        self.windows = (count_after - count_before).as_json() if count_before and count_after else None
        self.maps = [shuffled_maps[place] for place in np.argsort(order)]
        self.scores = np.full(len(candidate_list), -np.inf)
        self.scores[candidate_list.decodable] = [grid.mean(dtype=np.float64) for grid in self.maps]

    def scores_among(self, members: np.ndarray) -> np.ndarray:
        """Returns (members of the whole list,) scores, as they would be if the list held only `members`.

        A scorer that compares frames must not see those that are left out, so it scores the rest again.
        """
        scores = self.scores.copy()
        kept = self._order[np.isin(self._order, members)]
        if self._scorer.compares and 1 < len(kept) < len(self._order):
            scores[kept] = self._scorer.score(self._frames(kept), self._previous)
        return scores

    def _frames(self, members: np.ndarray) -> list[Frame]:
        return [self._list.frame(member) for member in members]


def _decide_whole_and_short(
    candidate_list: CandidateList, scores_among: Callable[[np.ndarray], np.ndarray]
) -> dict[str, Record]:
    """Decides on the whole list and, if it is longer than that, on its short form. The keys are lengths."""
    kinds = {str(len(candidate_list)): candidate_list.decodable}
    if len(candidate_list) > _SHORT_LIST_LENGTH:
        kinds[str(_SHORT_LIST_LENGTH)] = candidate_list.short_members
    return {kind: _decide(candidate_list, scores_among(members), members) for kind, members in kinds.items()}


def _decide(candidate_list: CandidateList, scores: np.ndarray, members: np.ndarray) -> Record:
    """Chooses the best-scored of those `members` that decode, and returns the `Decision` as JSON."""
    members = np.intersect1d(members, candidate_list.decodable)
    equals_intact = candidate_list.column("equals_intact", True)
    psnr = candidate_list.column("psnr")
    chosen = int(members[choose(scores[members], equals_intact[members], psnr[members])])
    right = bool(equals_intact[chosen])
    decision = Decision(
        chosen=chosen,
        right=right,
        intact_psnr=float(psnr[0]),
        chosen_psnr=float(psnr[chosen]),
        chosen_ssim=1.0 if right else _luma_ssim(candidate_list.frame(chosen), candidate_list.frame(0)),
        clip=candidate_list.example["source"].decode(),
        contents=files.short_hash([candidate_list.digest(member) for member in members]),
        has_original=candidate_list.has_original,
        yuv_loss=0.0 if right else _yuv_psnr(candidate_list, 0) - _yuv_psnr(candidate_list, chosen),
    )
    return dataclasses.asdict(decision)


def _yuv_psnr(candidate_list: CandidateList, member: int) -> float:
    """Weighs the planes' PSNRs against the original by 6, 1 and 1, as Zhang et al. 2023 do."""
    planes = zip(candidate_list.frame(member).planes, candidate_list.original.planes)
    errors = np.array([np.mean((plane - original.astype(np.float32)) ** 2) for plane, original in planes])
    return float(np.average(psnr_from_mse(jnp.asarray(errors)), weights=(6, 1, 1)))


def whole_decision(record: Record) -> Record:
    """Returns the decision on the whole list, which a record holds first."""
    return next(iter(record["decisions"].values()))


def _luma_ssim(frame: Frame, reference: Frame) -> float:
    return float(np.mean(np.asarray(ssim_map(frame.y, reference.y))))


def _survivors(candidate_list: CandidateList) -> np.ndarray:
    """Lists the members that pass the decoder's validation, each in the place of the damaged packet."""
    example = candidate_list.example
    packets = [example["intact"]["packet"], *example["candidates"]["packet"]]
    stream_before = annexb.split(example["stream_before"])
    units_after = annexb.split(example["stream_after"])
    codec = detect_codec(stream_before)
    *earlier_pictures, intact_picture = annexb.pictures([*stream_before, packets[0]], codec)
    units_before = intact_picture[:-1]
    with Sandbox(codec) as sandbox:
        for picture in earlier_pictures:
            sandbox.feed(picture)
        candidates = [[*units_before, packet, *units_after] for packet in packets]
        return np.array(validate(sandbox, candidates, units_before + units_after).survivors)
