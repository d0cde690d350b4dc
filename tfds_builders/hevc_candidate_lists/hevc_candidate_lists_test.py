"""Tests the examples of `hevc_candidate_lists`, under each way of damaging a packet."""

import numpy as np
import pytest
import tensorflow_datasets as tfds
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import listdec_jax as ld
from listdec_jax.bitstream.codecs import HEVC
from listdec_jax.decoding.decoder import read_pictures
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import validate
from listdec_jax.ops.colour import to_rgb
from listdec_jax.video.convert import resize
from listdec_jax.video.encode import encode
from tests.support import stream_of, write_y4m
from tfds_builders import HevcCandidateLists, Settings


def build(folder, config="inter_qp37", **settings):
    builder = HevcCandidateLists(
        config=config, data_dir=folder / "data", sources=folder / "clips", settings=Settings(**settings)
    )
    builder.download_and_prepare()
    return sorted(builder.as_data_source("test"), key=lambda example: example["frame_number"])


def frame(planes, *index):
    return ld.Frame(*((planes[name][index[0]] if index else planes[name])[..., 0] for name in "yuv"))


def wrong_bits(example):
    intact = np.frombuffer(example["intact"]["packet"], np.uint8)
    packets = (np.frombuffer(packet, np.uint8) for packet in example["candidates"]["packet"])
    return [np.flatnonzero(np.unpackbits(packet ^ intact)).tolist() for packet in packets]


@pytest.fixture
def folder(frames, tmp_path):
    write_y4m(tmp_path / "clips" / "test" / "a.y4m", frames[:4])
    return tmp_path


def test_an_example_holds_what_its_packets_decode_to(frames, tmp_path):
    large = [resize(f, 273, 301) for f in frames[:3]]
    write_y4m(tmp_path / "clips" / "test" / "a.y4m", large)
    _, example = build(tmp_path, lists_per_clip=9, crop="288x1024")
    intact, wrong, original = example["intact"], example["candidates"], frame(example["original"])
    assert original == large[2].crop(0, 0, 272, 288)

    def decoded(packet, index=2):
        return ld.decode_frame(example["stream_before"] + packet + example["stream_after"], index)

    assert frame(intact) == decoded(intact["packet"]) and frame(example["previous"]) == decoded(
        intact["packet"], 1
    )
    size = 8 * len(intact["packet"])
    assert (
        wrong_bits(example)
        == [[size * p // 100] for p in (*range(10, 100, 10), 99)]
        == [[b] for b in wrong["flipped_bit"]]
    )
    for i, packet in enumerate(wrong["packet"]):
        assert frame(wrong, i) == (decoded(packet) or ld.Frame.blank(272, 288))
        assert (wrong["decodable"][i], wrong["equals_intact"][i]) == (
            bool(decoded(packet)),
            decoded(packet) == frame(intact),
        )

    a, b, patch = to_rgb(original), to_rgb(frame(wrong, 4)), np.s_[240:272, 32:64]
    assert wrong["psnr"][4] == pytest.approx(peak_signal_noise_ratio(a, b), abs=1e-3)
    assert wrong["patch_psnr"][4][8, 1] == pytest.approx(
        peak_signal_noise_ratio(a[patch], b[patch]), abs=1e-3
    )
    assert wrong["patch_ssim"][4][8, 1] == pytest.approx(
        structural_similarity(original.y[patch], frame(wrong, 4).y[patch]), abs=1e-4
    )
    assert wrong["super_patch_labels"].shape == (10, 3, 3)
    assert wrong["super_patch_labels"][4][2, 1] == pytest.approx(wrong["patch_psnr"][4][2:9, 1:8].min() / 50)


def test_channel_candidates_share_one_wrong_bit(folder):
    (example,) = build(folder, "intra_qp22", flips="channel", candidates=3)
    assert (example["intra"], example["qp"], example["has_previous"]) == (True, 22, False)
    assert wrong_bits(example) == [
        sorted([example["channel_bit"], bit]) for bit in example["candidates"]["flipped_bit"]
    ]


def test_several_flips_share_the_channels_and_add_as_many(folder):
    for example in build(folder, "intra_qp22", flips="several", candidates=3, lists_per_clip=3):
        bits = list(map(set, wrong_bits(example)))
        errors = len(set.intersection(*bits))
        assert 1 <= errors <= 3 and [len(own) for own in bits] == 3 * [2 * errors]


def test_generated_clips_join_the_train_split_alone_in_views_of_the_chosen_size(folder, frames):
    write_y4m(folder / "clips" / "train" / "b.y4m", frames[4:8])
    settings = Settings(generated=5, views=1, view_size="96x64", flips="random", candidates=1)
    builder = HevcCandidateLists(
        config="intra_qp37", data_dir=folder, sources=folder / "clips", settings=settings
    )
    builder.download_and_prepare()
    train, test = (list(builder.as_data_source(split)) for split in ("train", "test"))
    lumas = [frame(example["original"]).y for example in train]
    assert len(test) == 1 and len({luma.tobytes() for luma in lumas}) == 6
    assert {luma.shape for luma in lumas} == {(64, 96)}


def test_undecodable_and_harmless_flips_are_recorded(folder):
    examples = build(folder, flips="random", candidates=100, lists_per_clip=2)
    decodable, equal = (
        np.concatenate([e["candidates"][key] for e in examples]) for key in ("decodable", "equals_intact")
    )
    assert 0 < (~decodable).sum() < 60 and 0 < equal.sum() < 60 and not (equal & ~decodable).any()


def test_views_differ_and_are_repeatable(folder, tmp_path):
    first = build(folder, views=3, flips="late", candidates=1)
    (folder / "data").rename(folder / "old")
    packets = [
        {e["intact"]["packet"] for e in examples}
        for examples in (first, build(folder, views=3, flips="late", candidates=1))
    ]
    assert packets[0] == packets[1] and len(packets[0]) == 3


@pytest.mark.parametrize("config", ["intra_qp27", "inter_qp22"])
def test_resync_flips_change_the_pixels_and_pass_validation(folder, config):
    checked = 0
    for example in build(folder, config, views=3, flips="resync", candidates=8):
        wrong, number = example["candidates"], example["frame_number"]
        assert wrong_bits(example) == [[bit] for bit in wrong["flipped_bit"]]
        for i, packet in enumerate(wrong["packet"]):
            stream = example["stream_before"] + packet
            assert ld.decode_frame(stream, number) == frame(wrong, i) != frame(example["intact"])
        _, (*earlier, last) = read_pictures(stream, number)
        with Sandbox(HEVC) as sandbox:
            for picture in earlier:
                sandbox.feed(picture)
            found = validate(sandbox, [[*last[:-1], packet] for packet in wrong["packet"]])
        assert found.passed and len(found.survivors) == len(wrong["packet"])
        checked += len(found.survivors)
    assert checked >= 4


def test_a_users_bitstream_is_matched_to_its_original_in_display_order(folder, frames):
    stream = stream_of(encode(frames[:4], 10, options="bframes=2:b-adapt=0"))
    (folder / "clips" / "test" / "a_qp37.bin").write_bytes(stream)
    examples = build(folder, lists_per_clip=3)
    assert [frames.index(frame(e["original"])) for e in examples] in ([3, 1, 2], [3, 2, 1])
    assert all(e["intact"]["psnr"] > 42 and e["intact"]["packet"] in stream for e in examples)


def test_a_stale_build_is_never_reused(folder, frames):
    (example,) = build(folder)
    assert build(folder)[0]["intact"]["packet"] == example["intact"]["packet"]
    with pytest.raises(ld.InputError, match="other settings"):
        build(folder, flips="random")
    write_y4m(folder / "clips" / "test" / "a.y4m", frames[1:5])
    with pytest.raises(ld.InputError, match="other clips"):
        build(folder)
    source = tfds.data_source("hevc_candidate_lists/inter_qp37", data_dir=folder / "data", split="test")
    assert frame(source[0]["original"]) == frames[1]


def test_a_dataset_too_large_for_memory_is_shuffled_on_disk(folder, monkeypatch):
    monkeypatch.setattr("tfds_builders.tfds_settings.MEMORY_BYTES", 1000)
    assert [example["frame_number"] for example in build(folder, lists_per_clip=3)] == [1, 2, 3]
