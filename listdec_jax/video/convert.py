"""Converts between our frames, RGB arrays and NAL units, and FFmpeg's pictures and packets."""

import re

import av
import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.video.frame import Frame, chroma_shape
from listdec_jax.video.sample_range import to_8_bits, white_level

_PLANAR_FORMAT = re.compile(r"(yuva?j?4\d\dp|gray)(9le|1\dle)?")
_FLOAT_FORMAT = re.compile(r"(?P<channels>gray|ya|rgba?|gbra?p)f(?P<bits>16|32)(?P<endian>[lb])e")
_FULL_RANGE = 2  # FFmpeg's AVCOL_RANGE_JPEG

# In BT.601's limited range, 8-bit luma runs from 16 to 235, and chroma from 16 to 240.
_BLACK = 16
_LUMA_SPAN = 219
_NEUTRAL_CHROMA = 128
_CHROMA_SPAN = 224
_YUV_OF_BLACK = np.array([_BLACK, _NEUTRAL_CHROMA, _NEUTRAL_CHROMA], np.float32)
_RGB_TO_YUV = np.array(  # for RGB from 0 to 1
    [
        [65.481, 128.553, 24.966],
        [-37.797, -74.203, 112.0],
        [112.0, -93.786, -18.214],
    ]
)


def from_av(picture: av.VideoFrame) -> Frame:
    """Copies any FFmpeg picture into a frame.

    Planar YUV is converted here and not by FFmpeg, so that lost pixels stay zero.
    """
    pixel_format = picture.format
    if (samples := float_samples(picture)) is not None:
        return from_rgb(to_8_bits(samples, white_level(samples)))
    if pixel_format.is_rgb or pixel_format.has_palette:
        return from_rgb(picture.to_ndarray(format="rgb24"))
    if not _PLANAR_FORMAT.fullmatch(pixel_format.name):
        picture = picture.reformat(format="yuv444p16le")
    full_range = picture.color_range == _FULL_RANGE or pixel_format.name.startswith("yuvj")
    return from_planes(raw_planes(picture), picture.format.components[0].bits, full_range)


def float_samples(picture: av.VideoFrame) -> np.ndarray | None:
    """Returns a picture of floats as (H, W, 3) RGB, which FFmpeg would clip at 1. Any other gives None."""
    match = _FLOAT_FORMAT.fullmatch(picture.format.name)
    if not match:
        return None
    dtype = np.dtype(f"{'<' if match['endian'] == 'l' else '>'}f{int(match['bits']) // 8}")
    per_pixel = len(picture.format.components) // len(picture.planes)
    channels = []
    for plane in picture.planes:
        rows = np.frombuffer(bytes(plane), dtype).reshape(plane.height, -1)[:, : plane.width * per_pixel]
        if plane.line_size < 0:  # stored from the bottom up, as PFM is
            rows = rows[::-1]
        channels.append(rows.reshape(plane.height, plane.width, per_pixel))
    red_green_blue = {"rgb": [0, 1, 2], "gbr": [2, 0, 1]}.get(match["channels"][:3], [0, 0, 0])
    return np.dstack(channels)[..., red_green_blue].astype(np.float32)


def from_planes(planes: list[np.ndarray], bits: int = 8, full_range: bool = False) -> Frame:
    """Makes a frame from luma alone, or from three planes of any depth and chroma sampling."""
    half = chroma_shape(planes[0].shape)
    if len(planes) == 1:
        neutral = np.full(half, 2 ** (bits - 1), planes[0].dtype)
        planes = [planes[0], neutral, neutral]
    if bits == 8 and not full_range and planes[1].shape == half:
        return Frame(*(plane.copy() for plane in planes))
    y = planes[0].astype(np.float32)
    u = _resample(planes[1], half)
    v = _resample(planes[2], half)
    if full_range:
        return _from_full_range(y, u, v, bits)
    return Frame(*(_round_to_uint8(plane / 2 ** (bits - 8)) for plane in (y, u, v)))


def from_rgb(rgb: np.ndarray) -> Frame:
    """Converts (H, W, 3) uint8 RGB to a frame in BT.601's limited range."""
    yuv = rgb.astype(np.float32) @ (_RGB_TO_YUV.T / 255).astype(np.float32) + _YUV_OF_BLACK
    half = chroma_shape(rgb.shape)
    planes = yuv[..., 0], _resample(yuv[..., 1], half), _resample(yuv[..., 2], half)
    return Frame(*map(_round_to_uint8, planes))


def to_av(frame: Frame) -> av.VideoFrame:
    """Copies a frame into an FFmpeg picture."""
    height, width = frame.shape
    picture = av.VideoFrame(width, height, "yuv420p")
    for target, plane in zip(raw_planes(picture), frame.planes):
        target[:] = plane
    return picture


def to_packet(picture: annexb.Picture) -> av.Packet:
    """Copies an access unit into an FFmpeg packet that has zeros behind its data.

    The decoder reads past the end of a damaged slice, and `av.Packet(data)` may have any bytes there.
    """
    data = annexb.join(picture)
    packet: av.Packet = av.Packet(len(data))
    packet.update(data)
    return packet


def raw_planes(picture: av.VideoFrame) -> list[np.ndarray]:
    """Returns writable views of a planar picture's samples, at their own depth."""
    dtype = np.dtype("<u2" if picture.format.components[0].bits > 8 else "u1")
    return [
        np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]  # type: ignore[call-overload]
        for plane in picture.planes[:3]
    ]


def resize(frame: Frame, height: int, width: int) -> Frame:
    """Scales a frame with FFmpeg's bicubic filter."""
    return from_av(to_av(frame).reformat(width=width, height=height, interpolation="BICUBIC"))


def to_full_range(frame: Frame) -> Frame:
    """Stretches a frame's samples back over the full range, from which a reader has scaled them."""
    y = (frame.y - np.float32(_BLACK)) * 255 / _LUMA_SPAN
    u, v = (
        _NEUTRAL_CHROMA + (plane - np.float32(_NEUTRAL_CHROMA)) * 255 / _CHROMA_SPAN
        for plane in (frame.u, frame.v)
    )
    return Frame(*map(_round_to_uint8, (y, u, v)))


def _from_full_range(y: np.ndarray, u: np.ndarray, v: np.ndarray, bits: int) -> Frame:
    """Scales full-range 4:2:0 planes to the limited range, but leaves lost pixels at zero."""
    peak = 2**bits - 1
    middle = 2 ** (bits - 1)
    has_chroma = (u + v) > 0
    has_luma = (y > 0) | has_chroma.repeat(2, 0).repeat(2, 1)[: y.shape[0], : y.shape[1]]
    y = (_BLACK + _LUMA_SPAN * y / peak) * has_luma
    u, v = ((_NEUTRAL_CHROMA + _CHROMA_SPAN * (plane - middle) / peak) * has_chroma for plane in (u, v))
    return Frame(*map(_round_to_uint8, (y, u, v)))


def _resample(plane: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Averages pairs along an axis that is twice too long, and repeats samples along one that is short."""
    plane = plane.astype(np.float32)
    for axis, size in enumerate(shape):
        index = np.arange(size)
        if plane.shape[axis] > size:
            plane = (plane.take(2 * index, axis) + plane.take(2 * index + 1, axis, mode="clip")) / 2
        elif plane.shape[axis] < size:
            plane = plane.take(index // 2, axis)
    return plane


def _round_to_uint8(samples: np.ndarray) -> np.ndarray:
    return np.clip(samples + 0.5, 0, 255).astype(np.uint8)
