"""The tests of each track, and what a way of choosing gets in them. Only the manifest is needed for that."""

import collections
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from listdec_jax.corpora.manifest import Entry, entries
from listdec_jax.evaluation.benchmark.leads import Scores, forms
from listdec_jax.evaluation.metrics import choose
from listdec_jax.storage import files

# Takes a list's number, its entry, the number of a form, and the members of that form which decode.
# Returns those of them that may be chosen, each with the same chance.
Chooser = Callable[[int, Entry, int, list[int]], list[int]]
Condition = Callable[[Entry], bool]

_SMALL = 960 * 540  # pixels, at most
_PAPERS_WIDTH = 1920


class Test(NamedTuple):
    """Some of a track's lists, in one form. `groups` has the parts for which the accuracy is given too."""

    title: str
    kind: str  # the lists' length, as `eval` names it
    form: int
    includes: Condition
    groups: dict[str, Condition]


def _size_of(entry: Entry) -> str:
    stream = entry.stream
    return (
        "1920 wide"
        if stream.width == _PAPERS_WIDTH
        else "medium"
        if stream.width * stream.height > _SMALL
        else "small"
    )


def _is(value: Any, of: Callable[[Entry], Any]) -> Condition:
    return lambda entry: of(entry) == value


def _psnr_within(low: float, high: float) -> Condition:
    return lambda entry: low <= entry.psnr[0] < high


_BY_SIZE = {size: _is(size, _size_of) for size in ("1920 wide", "medium", "small")}
_BY_TYPE = {f"{letter} frames": _is(letter == "I", lambda entry: entry.intra) for letter in "IP"}
_CODECS = {"HEVC": "hevc", "H.264": "h264"}
_OF_SURVIVORS = {
    **{name: _is(codec, lambda entry: entry.stream.codec) for name, codec in _CODECS.items()},
    **_BY_TYPE,
    **{
        f"{name}, {letter} frames": _is(
            (codec, letter == "I"), lambda entry: (entry.stream.codec, entry.intra)
        )
        for name, codec in _CODECS.items()
        for letter in "IP"
    },
    "PSNR to the intact frame under 40 dB": _psnr_within(0, 40),
    "PSNR 40 to 50 dB": _psnr_within(40, 50),
    "PSNR 50 to 60 dB": _psnr_within(50, 60),
    "PSNR 60 dB or more": _psnr_within(60, np.inf),
}
_OF_RECEIVER = _BY_TYPE | {
    "2 candidates": lambda entry: len(entry.flips) == 1,
    "3 or more": lambda entry: len(entry.flips) > 1,
}
TESTS = {
    "paper": [
        Test(f"paper, {name}", kind, form, is_of_type, _BY_SIZE)
        for form, kind in ((1, "4"), (0, "11"))
        for name, is_of_type in _BY_TYPE.items()
    ],
    "survivors": [Test("survivors", "2", 0, lambda entry: True, _OF_SURVIVORS)],
    "receiver": [Test("receiver", "all", 0, lambda entry: True, _OF_RECEIVER)],
}


def by_chance(number: int, entry: Entry, form: int, members: list[int]) -> list[int]:
    return members


def by_validation(number: int, entry: Entry, form: int, members: list[int]) -> list[int]:
    """Takes the manifest's draw among those that pass, as `eval` does. If all pass, that is chance."""
    passed = [member for member in entry.passed if member in members]
    return members if len(passed) in (0, len(members)) else passed[:1]


def by_scores(track: str, scores: Scores) -> Chooser:
    def chosen(number: int, entry: Entry, form: int, members: list[int]) -> list[int]:
        of_form = forms(track, 1 + len(entry.flips))[form]
        lead_of = dict(zip(of_form, [0.0, *scores["leads"][str(number)][form]]))
        psnr = _psnrs(entry)[members]
        return [members[choose(np.array([lead_of[member] for member in members]), np.isinf(psnr), psnr)]]

    return chosen


def outcome(track: str, test: Test, number: int, entry: Entry, chooser: Chooser) -> tuple[float, float]:
    """Gives the chance that a list is decided rightly, and the PSNR that the decision is expected to cost."""
    psnr = _psnrs(entry)
    members = [member for member in forms(track, len(psnr))[test.form] if not np.isnan(psnr[member])]
    chosen = chooser(number, entry, test.form, members)
    cost = np.array([0, *entry.cost])[chosen].mean() if entry.cost else np.nan
    return float(np.isinf(psnr[chosen]).mean()), float(cost)


def summary(track: str, config: str, test: Test, numbers: Sequence[int], chooser: Chooser) -> dict[str, Any]:
    """Sums up one test as `metrics.summarise` does, as far as `compare` needs it, with "more" for its row."""
    tested = {number: entries(config)[number] for number in numbers if test.includes(entries(config)[number])}
    right, cost = np.array([outcome(track, test, *numbered, chooser) for numbered in tested.items()]).T
    by_clip: dict[str, np.ndarray] = collections.defaultdict(lambda: np.zeros(2))
    for entry, share in zip(tested.values(), right):
        by_clip[entry.stream.clip] += share, 1
    masks = {name: np.array(list(map(holds, tested.values()))) for name, holds in test.groups.items()}
    groups = {
        name: {"lists": int(mask.sum()), "accuracy": float(right[mask].mean())}
        for name, mask in masks.items()
        if mask.any()
    }
    return {
        "lists": len(tested),
        "clips": len(by_clip),
        "accuracy": float(right.mean()),
        "s_diff": None,
        "by_clip": {clip: counts.tolist() for clip, counts in by_clip.items()},
        "identity": files.short_hash([entry.digest for entry in tested.values()]),
        "more": {"groups": groups} | ({} if np.isnan(cost).any() else {"cost": float(cost.mean())}),
    }


def _psnrs(entry: Entry) -> np.ndarray:
    return np.array([np.inf, *entry.psnr])
