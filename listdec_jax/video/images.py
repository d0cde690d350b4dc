"""Reads still and animated images as they are displayed, and encodes and decodes PNG in memory."""

import contextlib
import io
import itertools
import warnings
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

import av
import numpy as np
from PIL import Image, ImageOps, ImageSequence, TiffImagePlugin

from listdec_jax.errors import InputError
from listdec_jax.storage.files import existing_file
from listdec_jax.video.convert import float_samples
from listdec_jax.video.frame import SIZE_LIMIT, check_size
from listdec_jax.video.player import open_file
from listdec_jax.video.sample_range import to_8_bits, white_level

IMAGE_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp", ".ppm", ".pgm"}
_16_BIT_WHITE = 65535
_TIFF_SUFFIXES = {".tif", ".tiff"}
_UNSIGNED = (1,)  # as a TIFF's SampleFormat
_DAMAGE = (OSError, SyntaxError, EOFError, ValueError, TypeError)  # what Pillow raises for it


def read_image(path: Path) -> np.ndarray:
    """Returns an image, or its first frame, as (H, W, 3) uint8 RGB, upright and without alpha."""
    return _as_rgb(*_read_samples(path))


def frame_count(path: Path) -> int:
    """Counts the frames of an animated PNG or WebP, or a TIFF's pages. Any other file has one."""
    with contextlib.suppress(*_DAMAGE, Image.DecompressionBombError), _open(path) as image:
        if image.format == "TIFF":  # a page of another size is a thumbnail
            size = image.size
            pages = itertools.takewhile(lambda page: page.size == size, ImageSequence.Iterator(image))
            return sum(1 for _ in pages)
        if image.format != "MPO":  # so are the further pictures in a camera's JPEG
            return getattr(image, "n_frames", 1)
    return 1


def read_animation(path: Path, warn: Callable[[str], None]) -> Iterator[tuple[np.ndarray, float | None]]:
    """Yields each frame as `read_image` gives the first, with its time in seconds if the file has times."""
    count = frame_count(path)
    if count == 1:
        yield read_image(path), None
        return
    milliseconds = 0.0
    with path.open("rb") as file:  # if Pillow closed it, that would fail once Python has begun to exit
        with warnings.catch_warnings(action="ignore"):
            opened = Image.open(file)
        check_size(*opened.size, path)
        for number in range(count):
            try:
                opened.seek(number)
                samples, white = _samples_of(opened)
                rgb = _as_rgb(samples, white or white_level(samples))
            except _DAMAGE:
                warn(f"{path} is damaged or cut short: {number} of its {count} frames can be read")
                return
            duration = opened.info.get("duration", 0)
            yield rgb, milliseconds / 1000 if duration else None
            milliseconds += duration


def _as_rgb(samples: np.ndarray, white: int) -> np.ndarray:
    if samples.dtype != np.uint8:
        samples = to_8_bits(samples, white)
    return samples if samples.ndim == 3 else np.dstack(3 * [samples])


def inferred_white(path: Path) -> tuple[np.dtype, int] | None:
    """Returns the type and the white level of a TIFF of floats or 32-bit integers, and else None."""
    if path.suffix.lower() not in _TIFF_SUFFIXES:
        return None
    with contextlib.suppress(OSError, SyntaxError, Image.DecompressionBombError), _open(path) as image:
        if image.mode in ("F", "I"):
            samples, white = _read_samples(path)
            return samples.dtype, white
    return None


@contextlib.contextmanager
def _open(path: Path) -> Iterator[Image.Image]:
    with warnings.catch_warnings(action="ignore"), Image.open(path) as image:
        yield image


def _read_samples(path: Path) -> tuple[np.ndarray, int]:
    """Returns (H, W) grey or (H, W, 3) RGB samples of any type, and the value that stands for white."""
    file = existing_file(path)
    try:
        with _open(file) as opened:
            check_size(*opened.size, path)
            samples, white = _samples_of(opened)
    except Image.DecompressionBombError:
        raise InputError(f"{path}: the image is outside {SIZE_LIMIT}") from None
    except (OSError, SyntaxError) as error:
        if path.suffix.lower() not in _TIFF_SUFFIXES:
            raise InputError(f"{path}: not a readable image ({error})") from None
        samples, white = _read_float_tiff(file), None
    try:
        return samples, white or white_level(samples)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _samples_of(opened: Image.Image) -> tuple[np.ndarray, int | None]:
    """Returns the samples of the frame at hand, and their white if the format fixes it."""
    tags = dict(opened.tag_v2) if isinstance(opened, TiffImagePlugin.TiffImageFile) else {}
    image = ImageOps.exif_transpose(opened)
    if image.mode != "F" and not image.mode.startswith("I"):  # Pillow's conversion would clip those
        return np.asarray(image.convert("RGB")), 255
    samples = np.asarray(image)
    if image.mode != "F" and not (tags and image.mode == "I"):
        return samples, _16_BIT_WHITE
    if image.mode == "I" and tags.get(TiffImagePlugin.SAMPLEFORMAT, _UNSIGNED) == _UNSIGNED:
        samples = samples.view(np.uint32)  # Pillow takes all 32-bit integers for signed
    return samples, None


def _read_float_tiff(path: Path) -> np.ndarray:
    """Reads a TIFF of floats in colour, which FFmpeg knows and Pillow does not."""
    with contextlib.suppress(av.FFmpegError), open_file(path, "tiff_pipe") as container:
        for picture in container.decode(video=0):
            check_size(picture.width, picture.height, path)
            if (samples := float_samples(picture)) is not None:
                return samples
    raise InputError(
        f"{path}: not a readable image: it is damaged, or has samples such as 64-bit floats; "
        "save it with 8 or 16 bits, or as 32-bit floats from 0 to 1"
    )


def encode_png(pixels: np.ndarray) -> bytes:
    """Encodes (H, W) or (H, W, 3) uint8, with a compression that is fast and does well on video."""
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "PNG", compress_level=1, compress_type=zlib.Z_RLE)
    return buffer.getvalue()


def decode_png(data: bytes) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(data)))


def png_shape(data: bytes) -> tuple[int, int]:
    """Reads a PNG's height and width, without decoding it."""
    width, height = Image.open(io.BytesIO(data)).size
    return height, width
