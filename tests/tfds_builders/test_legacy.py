"""Tests that a build keeps its fingerprint if, and only if, its clips are read as they were."""

import hashlib

import numpy as np
import pytest
from PIL import Image

from listdec_jax import InputError
from tests.support import raw_bytes
from tfds_builders import Settings
from tfds_builders.codings import Coding
from tfds_builders.recipe import recipe


def is_as_released(path, **settings):
    """Tells whether a clip has the digest that release 0.2 gave it."""
    data = path.read_bytes()
    released = repr(([f"{hashlib.sha256(data).hexdigest()}/{len(data)}/"], 0))
    recorded = recipe(str(path.parent), Coding.named("intra_qp37"), Settings(**settings))
    assert recorded["settings"] == settings
    return recorded["clips"]["train"][path.name] == hashlib.sha256(released.encode()).hexdigest()


@pytest.mark.parametrize(
    ("name", "deep", "kept"),
    [
        ("a_qcif.yuv", False, True),
        ("gray_whale_176x144_I420.yuv", False, True),
        ("a_176x144_420_10bit.yuv", True, True),
        ("a_qcif_nv12.yuv", False, False),
        ("a_qcif_yv12.yuv", False, False),
        ("a_qcif_10b.yuv", True, False),
    ],
)
def test_raw_video(frames, tmp_path, name, deep, kept):
    samples = np.frombuffer(b"".join(map(raw_bytes, frames[:2])), "u1")
    (samples.astype("<u2") * 4 if deep else samples).tofile(tmp_path / name)
    assert is_as_released(tmp_path / name) == kept


def test_deep_video_under_a_plain_name_needs_its_format(frames, tmp_path):
    (np.frombuffer(raw_bytes(frames[0]), "u1").astype("<u2") * 4).tofile(path := tmp_path / "a_qcif.yuv")
    with pytest.raises(InputError, match=r"data.pixel_format.*skip=a_qcif.yuv"):
        is_as_released(path)
    assert not is_as_released(path, pixel_format="yuv420p10le")


@pytest.mark.parametrize(
    ("dtype", "scale", "kept"), [("u1", 1, True), ("f4", 1, True), ("f4", 1 / 255, False), ("i4", 1, False)]
)
def test_images(frames, tmp_path, dtype, scale, kept):
    Image.fromarray((frames[0].y * scale).astype(dtype)).save(tmp_path / "a.tif")
    assert is_as_released(tmp_path / "a.tif") == kept


def test_animations(frames, tmp_path):
    first, second = (Image.fromarray(frame.y) for frame in frames[:2])
    first.save(path := tmp_path / "a.png", save_all=True, append_images=[second])
    assert is_as_released(path) and not is_as_released(path, lists_per_clip=2)
    first.save(path)
    assert is_as_released(path, lists_per_clip=2)
