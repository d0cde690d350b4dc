"""`select` and `best_first` choose among candidate streams."""

import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.bitstream.codecs import HEVC
from listdec_jax.candidates.flips import flip
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.repair.select import best_first
from listdec_jax.scoring.base import Scorer
from listdec_jax.video.encode import encode
from tests.support import flipped, stream_of


class Recording(Scorer):
    """Keeps what it was asked to score."""

    def _maps(self, frames, previous):
        self.frames, self.previous = frames, previous
        return [np.zeros((1, 1))] * len(frames)


def streams(pictures, *versions):
    """Returns a stream for each version of picture 8."""
    return [stream_of([*pictures[:8], version, *pictures[9:]]) for version in versions]


def test_validation_overrules_the_scorer(pictures):
    candidates = streams(pictures, flipped(pictures[8], 0.5), pictures[8])
    assert ld.select(candidates, 8, "first", validate=False).index == 0
    choice = ld.select(candidates, 8, "first")
    assert choice.index == 1 and choice.scores[0] == -np.inf


def test_when_nothing_passes_the_scorer_sees_all_with_the_previous_frame(pictures):
    candidates, scorer = streams(pictures, flipped(pictures[8], 0.3), flipped(pictures[8], 0.6)), Recording()
    ld.select(candidates, 8, scorer)
    assert scorer.frames == [ld.decode_frame(stream, 8) for stream in candidates]
    assert scorer.previous == ld.decode_frame(candidates[0], 7)


@pytest.mark.parametrize("validate", [False, True])
def test_the_next_picture_does_not_stand_in_for_one_with_a_broken_header(pictures, validate):
    glued = [flip(pictures[8][0], [16])]  # no longer the first slice of a picture
    assert ld.select([b"junk", *streams(pictures, glued, pictures[8])], 8, "first", validate).index == 2


def test_nothing_to_choose_from(pictures):
    for arguments, cause in [
        (([], 0), "at least one"),
        (([b"junk"], 0), "not an HEVC"),
        (([stream_of(pictures)], -1), "0 or more"),
    ]:
        with pytest.raises(ld.InputError, match=cause):
            ld.select(*arguments, "first")


@pytest.mark.parametrize("count", [1, 7])
def test_a_flip_that_loses_the_reference_is_ruled_out(frames, count):
    """A wrong picture order count leaves a sound slice, and a smooth grey picture."""
    first, second = encode([frames[0].crop(0, 0, 128, 128)] * 2, 37)
    grey = [stream_of([first, [flip(second[0], [bit])]]) for bit in range(21, 21 + count)]
    assert all(np.median(ld.decode_frame(stream, 1).y) == 128 for stream in grey)
    assert np.isfinite(ld.select([*grey, stream_of([first, second])], 1, "first").scores).tolist() == [
        *[False] * count,
        True,
    ]


@pytest.mark.parametrize("bits", [range(21, 29), [28]])
def test_the_true_packet_is_kept_after_a_picture_that_was_really_lost(pictures, bits):
    """One flip makes its count that of the lost picture, and so finds its reference."""
    versions = [pictures[3], *([flip(pictures[3][0], [bit])] for bit in bits)]
    candidates = [stream_of([*pictures[:2], version, pictures[4]]) for version in versions]
    assert ld.select(candidates, 2, "first").index == 0


def test_without_fork_validation_is_refused(pictures, monkeypatch):
    monkeypatch.delattr("os.fork")
    with pytest.raises(ld.InputError, match="needs fork"):
        ld.select([stream_of(pictures)], 0, "first")


def test_relative_scores_still_order_more_candidates_than_are_scored_at_once():
    class BrightestOfTheList(Scorer):
        compares = True

        def _maps(self, frames, previous):
            return [np.full((1, 1), f.y.mean() - max(other.y.mean() for other in frames)) for f in frames]

    levels, grey = 30 + 5 * np.random.default_rng(0).permutation(36), np.full((32, 32), 128, np.uint8)
    flat = [ld.Frame(np.full((64, 64), level, np.uint8), grey, grey) for level in levels]
    pictures = list(encode(flat, 10, options="keyint=1"))
    with Sandbox(HEVC) as sandbox:
        assert best_first(sandbox, pictures, BrightestOfTheList()) == np.argsort(-levels).tolist()


def test_candidates_may_be_paths(pictures, tmp_path):
    candidates = streams(pictures, flipped(pictures[8], 0.5), pictures[8])
    for number, stream in enumerate(candidates):
        (tmp_path / f"{number}.265").write_bytes(stream)
    paths = [tmp_path / "0.265", str(tmp_path / "1.265")]
    for choice in (ld.select(paths, scorer="first"), ld.select([paths[0], candidates[1]], 8, "first")):
        assert choice.index == 1 and choice.scores[0] == -np.inf
    with pytest.raises(ld.InputError, match="must be a list"):
        ld.select(paths[1], 8)
