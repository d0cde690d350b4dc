"""Reads still images as they are displayed, and encodes and decodes PNG in memory."""

import io
import warnings
import zlib
from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from listdec_jax.errors import InputError
from listdec_jax.files import existing_file
from listdec_jax.video.frame import SIZE_LIMIT, check_size

IMAGE_SUFFIXES = {".png", ".jpg", ".jpeg", ".bmp", ".tif", ".tiff", ".webp", ".ppm", ".pgm"}
_16_TO_8_BITS = 65535 // 255


def read_image(path: Path) -> np.ndarray:
    """Returns an image as (H, W, 3) uint8 RGB, upright and without alpha."""
    file = existing_file(path)
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(file) as opened:
            check_size(*opened.size, path)
            image = ImageOps.exif_transpose(opened)
            if image.mode.startswith("I"):  # 16-bit grey, which Pillow's conversion would clip
                grey = np.rint(np.asarray(image) / _16_TO_8_BITS)
                image = Image.fromarray(grey.clip(0, 255).astype(np.uint8))
            return np.asarray(image.convert("RGB"))
    except Image.DecompressionBombError:
        raise InputError(f"{path}: the image is outside {SIZE_LIMIT}") from None
    except (OSError, SyntaxError) as error:
        raise InputError(f"{path}: not a readable image ({error})") from None


def encode_png(pixels: np.ndarray) -> bytes:
    """Encodes (H, W) or (H, W, 3) uint8, with a compression that is fast and does well on video."""
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "PNG", compress_level=1, compress_type=zlib.Z_RLE)
    return buffer.getvalue()


def decode_png(data: bytes) -> np.ndarray:
    return np.asarray(Image.open(io.BytesIO(data)))
