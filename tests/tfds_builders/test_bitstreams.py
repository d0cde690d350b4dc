"""A user's bitstream against its original, and copies of a clip."""

import itertools

import numpy as np
import pytest

import listdec_jax as ld
from listdec_jax.bitstream.codecs import H264
from listdec_jax.video.encode import encode
from tests.support import finished, raw_bytes, stream_of, write_y4m
from tfds_builders import HevcCandidateLists, Settings
from tfds_builders.bitstreams import Match, find_match
from tfds_builders.codings import Coding
from tfds_builders.recipe import fingerprint
from tfds_builders.sources import find_clips


@pytest.fixture(scope="module")
def video():
    """Three shots of real video."""
    return [
        frame.crop(64, 192, 96, 128)
        for frame in itertools.islice(ld.read_frames(ld.sample_clip("bikes")), 200)
    ]


def coded(path, frames, qp=37, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(stream_of(encode(frames, qp, **options)))
    return path


@pytest.mark.parametrize(("first", "step"), [(0, 1), (1, 1), (0, 4), (90, 1), (35, 2)])
def test_an_offset_and_a_step_are_found(video, tmp_path, first, step):
    path = coded(tmp_path / "a.265", video[first::step][:6], options="bframes=2")
    assert find_match(path, 37, lambda: iter(video)) == Match(first, step)


@pytest.mark.parametrize("qp", [22, 37, 51])
def test_a_still_scene_begins_at_its_first_frame(video, tmp_path, qp):
    still = 40 * video[100:101]
    assert find_match(coded(tmp_path / "a.265", still[:6], qp), qp, lambda: iter(still)) == Match()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (
            lambda frame: ld.Frame(*(plane[::-1] for plane in frame.planes)),
            "luma of its frame 0 is not its original's",
        ),
        (lambda frame: ld.Frame(frame.y, frame.u // 2, frame.v), "colour of its frame 0"),
        (lambda frame: ld.Frame(*(plane[::2] for plane in frame.planes)), "they are fields"),
    ],
)
def test_a_stream_of_something_else_is_refused(video, tmp_path, change, cause):
    with pytest.raises(ld.InputError, match=cause):
        find_match(coded(tmp_path / "a.265", map(change, video[:3])), 37, lambda: iter(video[:20]))


def build(folder, config):
    settings = Settings(flips=(0.5,), lists_per_clip=3)
    builder = HevcCandidateLists(
        config=config, data_dir=folder / "data", sources=folder / "clips", settings=settings
    )
    builder.download_and_prepare()
    return list(builder.as_data_source("test"))


@pytest.mark.parametrize("tagged", ["stream", "original"])
def test_a_range_that_only_one_side_states_counts_for_both(video, tmp_path, tagged):
    frames = video[100:103]
    original = write_y4m(tmp_path / "clips" / "test" / "a.y4m", frames)
    if tagged == "original":
        original.write_bytes(original.read_bytes().replace(b"C420jpeg", b"C420jpeg XCOLORRANGE=FULL", 1))
    coded(original.with_name("a_qp10.265"), frames, 10, options="range=full" * (tagged == "stream"))
    assert min(example["intact"]["psnr"] for example in build(tmp_path, "inter_qp10")) > 44


def test_slice_types_decide_what_is_intra(video, tmp_path):
    frames = [video[0], video[100], video[190]]  # after a cut, x264 codes an I frame that is no IDR
    write_y4m(tmp_path / "clips" / "test" / "a.y4m", frames)
    pictures = list(encode(frames, 37, H264, "scenecut=100:min-keyint=50:keyint=100"))
    assert list(map(H264.is_random_access, pictures)) == [True, False, False]
    (tmp_path / "clips" / "test" / "a_qp37.264").write_bytes(stream_of(pictures))
    assert sorted(example["frame_number"] for example in build(tmp_path, "intra_qp37")) == [0, 1, 2]
    with pytest.raises(ld.InputError, match="no clip gives a list"):
        build(tmp_path, "inter_qp37")


@pytest.mark.parametrize("first", [0, 5])
def test_only_a_build_that_was_misread_gets_a_new_fingerprint(video, tmp_path, monkeypatch, first):
    write_y4m(tmp_path / "test" / "a.y4m", video[:10])
    coded(tmp_path / "test" / "a_qp37.265", video[first : first + 3])
    arguments = str(tmp_path), Coding.named("inter_qp37"), Settings()
    now = fingerprint(*arguments)
    monkeypatch.setattr("tfds_builders.legacy.bitstream_correction", lambda *_: "")
    assert (fingerprint(*arguments) == now) == (first == 0)


def test_copies_of_a_clip_stay_in_its_split(video, tmp_path):
    for number, first in enumerate((0, 40, 85, 145, 190)):
        frames = video[first : first + 4]
        write_y4m(tmp_path / f"{number}.y4m", frames)
        stream = coded(tmp_path / "hevc" / f"{number}_other_name.265", frames[2:])
        (tmp_path / f"{number}_rec_128x96.yuv").write_bytes(b"".join(map(raw_bytes, ld.read_frames(stream))))
    for seed in range(5):
        splits = find_clips(str(tmp_path), 37, seed)
        shots = [{clip.path.name[0] for clip in splits[split]} for split in ("train", "validation", "test")]
        assert list(map(len, shots)) == [2, 1, 2]


def test_a_build_is_the_same_in_double_precision(video, python, tmp_path):
    write_y4m(tmp_path / "clips" / "test" / "a.y4m", video[:1])
    script = f"import sys, pathlib, {__name__} as t; t.build(pathlib.Path(sys.argv[1]), 'intra_qp37')"
    finished(python("-c", script, tmp_path, JAX_ENABLE_X64="1"))
    (wide,) = build(tmp_path, "intra_qp37")
    (tmp_path / "data").rename(tmp_path / "wide")
    (usual,) = build(tmp_path, "intra_qp37")
    assert np.array_equal(wide["intact"]["patch_ssim"], usual["intact"]["patch_ssim"])
