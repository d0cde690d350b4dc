"""Tests the examples of `hevc_corrupted_frames`, and the ways to build and to read it."""

import itertools

import numpy as np
import pytest
import tensorflow_datasets as tfds
from skimage.metrics import peak_signal_noise_ratio

from listdec_jax import InputError, decode_frame, read_frames
from listdec_jax.data.images import open_images
from listdec_jax.ops.colour import to_rgb
from listdec_jax.video.encode import encode
from listdec_jax.video.images import decode_png
from tests.support import finished, stream_of, write_y4m
from tfds_builders import HevcCorruptedFrames, Settings


@pytest.fixture(scope="module")
def sources(frames, tmp_path_factory):
    return write_y4m(tmp_path_factory.mktemp("clips") / "test" / "a.y4m", frames[:2]).parents[1]


@pytest.fixture(scope="module")
def built(sources, tmp_path_factory):
    builder = HevcCorruptedFrames(
        config="intra_qp32", data_dir=tmp_path_factory.mktemp("data"), sources=sources
    )
    builder.download_and_prepare()
    return builder


def digest(examples):
    return sorted(
        (float(e["psnr"]), np.asarray(e["image"]).tobytes(), np.asarray(e["patch_ssim"]).tobytes())
        for e in examples
    )


def test_examples_hold_images_and_their_labels(built, frames):
    examples = list(
        tfds.data_source("hevc_corrupted_frames/intra_qp32", data_dir=built.data_dir_root, split="test")
    )
    assert sorted(e["damaged"] for e in examples) == [False] + 10 * [True]
    assert built.info.supervised_keys == ("image", "psnr") and "bit" in built.info.description
    for example in examples:
        assert np.array_equal(example["reference"], to_rgb(frames[0]))
        assert example["psnr"] == pytest.approx(
            peak_signal_noise_ratio(example["reference"], example["image"]), abs=1e-3
        )
        assert (example["patch_psnr"].shape, example["qp"], example["source"]) == ((5, 6), 32, b"test/a.y4m")
        if example["lost_mask"].any():
            assert example["image"][-1, -1].tolist() == [0, 136, 0] and example["lost_mask"][-1, -1] == 255


def test_an_inter_frame_comes_with_the_previous_one_and_the_first_version_still_builds(sources, tmp_path):
    def examples(name, **asked):
        return list(
            tfds.data_source(f"hevc_corrupted_frames/{name}", data_dir=tmp_path, split="test", **asked)
        )

    asked = {"builder_kwargs": {"sources": sources, "settings": Settings(flips=(0.5,))}}
    old = examples("inter_qp30:1.0.0", **asked)
    assert "previous" not in old[0] and digest(examples("inter_qp30", **asked)) == digest(old)
    assert [path.name for path in tmp_path.glob("*/inter_qp30/*")] == ["1.0.0"]
    new = examples("inter_qp30:1.1.0", **asked)
    assert digest(new) == digest(old) and {example["qp"] for example in new} == {30}
    (first,) = encode(itertools.islice(read_frames(sources / "test" / "a.y4m"), 1), qp=30)
    shown_before = to_rgb(decode_frame(stream_of([first]), 0))
    assert all(
        example["has_previous"] and np.array_equal(example["previous"], shown_before) for example in new
    )


def test_a_stored_dataset_is_checked_on_every_way_in(built, sources, clips):
    def read(**asked):
        return tfds.data_source("hevc_corrupted_frames/intra_qp32", data_dir=built.data_dir_root, **asked)

    cropped = {"sources": sources, "settings": Settings(crop="64x64")}
    for asked in (
        {"builder_kwargs": cropped},
        {"builder_kwargs": cropped, "download": False},
        {"download_and_prepare_kwargs": {"download_config": tfds.download.DownloadConfig(manual_dir=clips)}},
    ):
        with pytest.raises(InputError, match="was built from other"):
            read(**asked)
    assert len(read(builder_kwargs={"sources": sources})["test"]) == 11


def test_reading_a_build_says_what_it_left_out(clips, tmp_path, capsys):
    settings = Settings(crop="64x64", flips=(0.5,), skip=("a.y4m",), splits=("validation",))
    asked = {"name": "hevc_corrupted_frames/intra_qp37", "data_dir": tmp_path}
    tfds.data_source(**asked, builder_kwargs={"sources": clips, "settings": settings})
    capsys.readouterr()
    tfds.data_source(**asked)
    warnings = capsys.readouterr().err
    assert warnings.count("without a.y4m") == warnings.count("crop=64x64") == 1


def test_it_opens_without_our_package(built, python):
    script = (
        "import sys; sys.modules['listdec_jax'] = sys.modules['tfds_builders'] = None;"
        "import tensorflow_datasets as tfds;"
        "print(tfds.builder_from_directory(sys.argv[1]).as_data_source('test')[0]['image'].shape)"
    )
    assert finished(python("-c", script, built.data_dir)).strip() == "(144, 176, 3)"


def test_a_pytorch_data_loader_reads_it(built):
    torch = pytest.importorskip("torch", reason="needs PyTorch")
    batch = next(iter(torch.utils.data.DataLoader(built.as_data_source("test"), batch_size=4)))
    assert batch["image"].shape == (4, 144, 176, 3) and batch["psnr"].shape == (4,)


@pytest.mark.parametrize("name", ["hevc_corrupted_frames", "hevc_candidate_lists"])
@pytest.mark.slow
@pytest.mark.tensorflow
def test_tfds_build_and_tfds_load_under_tensorflow(name, built, sources, python, tmp_path):
    pytest.importorskip("tensorflow", reason="needs TensorFlow")
    pytest.importorskip("mlcroissant", reason="needs the cli extra")
    flags = (
        f"--data_dir={tmp_path}",
        f"--manual_dir={sources}",
        "--file_format=tfrecord",
        "--imports=tfds_builders",
    )
    finished(python("-m", "tensorflow_datasets.scripts.cli.main", "build", f"{name}/intra_qp32", *flags))
    examples = list(tfds.as_numpy(tfds.load(f"{name}/intra_qp32", data_dir=tmp_path, split="test")))
    if name == built.name:
        assert digest(examples) == digest(built.as_data_source("test"))
        stored = open_images(tmp_path / name / "intra_qp32" / "1.1.0", "test")
        assert digest([e | {"image": decode_png(e["image"])} for e in stored]) == digest(examples)
    else:
        assert [e["candidates"]["y"].shape + e["candidates"]["patch_psnr"].shape for e in examples] == [
            (10, 144, 176, 1, 10, 5, 6)
        ]


def test_beam_gives_the_same_examples(built, sources, tmp_path):
    options = pytest.importorskip("apache_beam.options.pipeline_options", reason="needs the beam extra")
    builder = HevcCorruptedFrames(config="intra_qp32", data_dir=tmp_path, sources=sources)
    on_beam = tfds.download.DownloadConfig(beam_options=options.PipelineOptions(["--runner=FnApiRunner"]))
    builder.download_and_prepare(download_config=on_beam)
    assert digest(builder.as_data_source("test")) == digest(built.as_data_source("test"))
