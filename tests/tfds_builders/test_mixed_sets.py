"""A mixed set has views from all over a clip, and its survivors are real ones."""

import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import detect_codec
from listdec_jax.data.lists import Lists
from listdec_jax.evaluation.lists import _survivors
from listdec_jax.video.views import moments
from tests.support import write_y4m
from tfds_builders import HevcCandidateLists, Settings


def mixed_lists(frames, settings, folder):
    """Builds a mixed set of one clip, and returns its lists."""
    write_y4m(folder / "clips" / "test" / "a.y4m", frames)
    builder = HevcCandidateLists(
        config="mixed_qp24-30", data_dir=folder, sources=folder / "clips", settings=settings
    )
    builder.download_and_prepare()
    source = Lists([builder.data_dir], "test")
    return [source[index] for index in range(len(source))]


@pytest.mark.parametrize("length", [1, 5, 24, 25, 100, 999])
def test_moments_are_whole_runs_that_span_the_clip(length):
    numbered = (np.array(number) for number in range(length))
    kept = [list(map(int, run)) for run in moments(numbered, count=4, length=3)]
    starts = [run[0] for run in kept]
    assert all(run == list(range(run[0], min(run[0] + 3, length))) for run in kept)
    assert min(4, -(-length // 3)) <= len(kept) <= 8 and len(set(np.diff(starts))) <= 1
    assert starts[0] == 0 and length - starts[-1] <= max(3, length / 4)


def test_a_moment_keeps_one_size_where_the_clip_changes_it():
    clip = [ld.Frame.blank(side, side) for side in (64, 64, 32, 32, 32, 32)]
    assert [[frame.shape[0] for frame in run] for run in moments(clip, 2, 3)] == [[64, 64], [32, 32, 32]]


def test_varied_flips_add_some_that_validation_rejects(frames, tmp_path):
    lists = mixed_lists(frames, Settings(flips="varied", codec="both", views=8, candidates=4), tmp_path)
    assert len(lists) == 8 and all(5 <= len(one) <= 9 for one in lists)
    assert 0.25 < np.mean([len(_survivors(one)) / len(one) for one in lists]) < 0.85


def test_its_lists_vary_and_their_candidates_survive(frames, tmp_path):
    # The colour says from which frame a view comes.
    tinted = [ld.Frame(frame.y, np.full_like(frame.u, 60 + 2 * n), frame.v) for n, frame in enumerate(frames)]
    lists = mixed_lists(tinted, Settings(flips="survivors", codec="both", views=16, candidates=4), tmp_path)

    def codec_of(one):
        return detect_codec(annexb.split(one.example["stream_before"])).name

    assert len({(codec_of(one), bool(one.example["intra"])) for one in lists}) == 4
    assert {int(one.example["qp"]) for one in lists} <= set(range(24, 31))
    assert np.ptp([one.original.u.mean() for one in lists]) > 60
    assert all(len(one) > 1 and not one.column("equals_intact", False).any() for one in lists)
    assert np.mean([len(_survivors(one)) / len(one) for one in lists[::3]]) > 0.9


@pytest.mark.parametrize("name", ["mixed_qp27", "mixed_qp27-52", "open_mixed_qp27-37"])
def test_a_wrong_name_is_refused(name, tmp_path):
    with pytest.raises(ld.InputError, match="mixed_qpQP-QP"):
        HevcCandidateLists(config=name, data_dir=tmp_path)
