"""Tests reading still images."""

import struct

import numpy as np
import pytest
from PIL import Image

from listdec_jax import InputError
from listdec_jax.video.images import read_image
from tests.video.reading import read


@pytest.mark.parametrize("mode", ["L", "LA", "P", "RGB", "RGBA", "I;16"])
def test_every_kind_of_png(tmp_path, mode):
    grey = np.arange(256, dtype=np.uint8).reshape(16, 16)
    image = (
        Image.fromarray(grey.astype(np.uint16) * 257)
        if mode == "I;16"
        else Image.fromarray(grey).convert(mode)
    )
    image.save(tmp_path / "a.png")
    assert np.array_equal(read_image(tmp_path / "a.png"), np.dstack(3 * [grey]))


def test_a_jpeg_is_turned_upright(tmp_path):
    pixels, exif = np.zeros((16, 32), np.uint8), Image.Exif()
    pixels[:, :16], exif[0x0112] = 255, 6  # shown turned clockwise: the left half goes to the top
    Image.fromarray(pixels).save(tmp_path / "a.jpg", exif=exif)
    image = read_image(tmp_path / "a.jpg")
    assert image.shape == (32, 16, 3) and image[:16].min() > 250


def write_tiff(path, samples):
    """Writes an uncompressed TIFF of one strip by hand, since Pillow writes few types of sample."""
    height, width, channels = np.atleast_3d(samples).shape
    data = samples.tobytes()
    kind = {"u": 1, "i": 2, "f": 3}[samples.dtype.kind]
    tags = {256: width, 257: height, 258: 8 * samples.itemsize, 259: 1, 262: 2 if channels == 3 else 1}
    tags |= {273: 8, 277: channels, 278: height, 279: len(data), 339: kind}
    entries = b"".join(struct.pack("<HHIHH", tag, 3, 1, value, 0) for tag, value in tags.items())
    directory = struct.pack("<H", len(tags)) + entries + bytes(4)
    path.write_bytes(b"II*\0" + struct.pack("<I", 8 + len(data)) + data + directory)
    return path


GREY = np.arange(256, dtype=np.uint8).reshape(16, 16)
COLOUR = np.dstack([GREY, GREY.T, 255 - GREY])


@pytest.mark.parametrize(
    ("dtype", "white"),
    [("f4", 1), ("f4", 255), ("f4", 65535), ("i4", 255), ("i4", 65535), ("i4", 2**31 - 1), ("u4", 2**32 - 1)],
)
def test_floats_and_32_bits_are_scaled_by_their_range(tmp_path, dtype, white):
    samples = (GREY.astype(float) * white / 255).astype(dtype)
    assert np.array_equal(read_image(write_tiff(tmp_path / "a.tif", samples)), np.dstack(3 * [GREY]))


@pytest.mark.parametrize("white", [1, 255])
def test_floats_in_colour(tmp_path, white):
    samples = (COLOUR / 255 * white).astype("<f4")
    assert np.array_equal(read_image(write_tiff(tmp_path / "a.tif", samples)), COLOUR)
    (tmp_path / "a.pfm").write_bytes(b"PF\n16 16\n-1.0\n" + samples[::-1].tobytes())
    assert read(tmp_path / "a.pfm") == read(tmp_path / "a.tif")


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        ((GREY / 127.5 - 1).astype("f4"), "from -1 to 1"),
        ((GREY / 51).astype("f4"), "from 0 to 5"),
        (GREY.astype("i4") * 4, "from 0 to 1020"),
        (np.where(GREY, 0.5, np.nan).astype("f4"), "NaN"),
        (COLOUR / 255, "64-bit floats"),
    ],
)
def test_a_range_that_is_not_plain_is_refused(tmp_path, samples, cause):
    with pytest.raises(InputError, match=f"a.tif.*{cause}.*save it"):
        read_image(write_tiff(tmp_path / "a.tif", samples))


def test_a_float_tiff_past_the_size_limit_is_refused_for_its_size(tmp_path, monkeypatch):
    monkeypatch.setattr("listdec_jax.video.frame.MAX_PIXELS", 100)
    monkeypatch.setattr("listdec_jax.video.player._PIXEL_LIMIT", {"max_pixels": "100"})
    with pytest.raises(InputError, match="16x16 frame is outside"):
        read_image(write_tiff(tmp_path / "a.tif", (COLOUR / 255).astype("<f4")))
