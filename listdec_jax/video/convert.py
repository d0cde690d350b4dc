"""Between FFmpeg's pictures and packets, and our frames, RGB arrays and NAL units."""

import re

import av
import numpy as np

from listdec_jax.bitstream import annexb
from listdec_jax.video.frame import Frame

_PLANAR = re.compile(r"(yuva?j?4\d\dp|gray)(\d+le)?")
_FULL_RANGE = 2  # AVCOL_RANGE_JPEG
_RGB_TO_YUV = np.array([[65.481, 128.553, 24.966], [-37.797, -74.203, 112.0], [112.0, -93.786, -18.214]])


def raw_planes(picture: av.VideoFrame) -> list[np.ndarray]:
    """Writable views of a planar picture's samples, at their own depth."""
    dtype = np.dtype("<u2" if picture.format.components[0].bits > 8 else "u1")
    return [
        np.frombuffer(plane, dtype).reshape(plane.height, -1)[:, : plane.width]  # type: ignore[call-overload]
        for plane in picture.planes[:3]
    ]


def from_av(picture: av.VideoFrame) -> Frame:
    """A copy of any FFmpeg picture. Planar YUV is converted here, so that lost pixels stay zero."""
    layout = picture.format
    if layout.is_rgb or layout.has_palette:
        return from_rgb(picture.to_ndarray(format="rgb24"))
    if not _PLANAR.fullmatch(layout.name):
        picture = picture.reformat(format="yuv444p16le")
    full_range = picture.color_range == _FULL_RANGE or layout.name.startswith("yuvj")
    return from_planes(raw_planes(picture), picture.format.components[0].bits, full_range)


def from_planes(planes: list[np.ndarray], bits: int = 8, full_range: bool = False) -> Frame:
    """Luma alone, or three planes of any depth and chroma sampling."""
    half = ((planes[0].shape[0] + 1) // 2, (planes[0].shape[1] + 1) // 2)
    if len(planes) == 1:
        planes = [planes[0], *np.full((2, *half), 1 << bits - 1, planes[0].dtype)]
    if bits == 8 and not full_range and planes[1].shape == half:
        return Frame(*(plane.copy() for plane in planes))
    y, u, v = planes[0].astype(np.float32), _resample(planes[1], half), _resample(planes[2], half)
    if not full_range:
        return Frame(*(_to_bytes(plane / (1 << bits - 8)) for plane in (y, u, v)))
    peak, middle, written = (1 << bits) - 1, 1 << bits - 1, (u + v) > 0
    written_luma = (y > 0) | written.repeat(2, 0).repeat(2, 1)[: y.shape[0], : y.shape[1]]
    chroma = (_to_bytes((128 + 224 * (plane - middle) / peak) * written) for plane in (u, v))
    return Frame(_to_bytes((16 + 219 * y / peak) * written_luma), *chroma)


def from_rgb(rgb: np.ndarray) -> Frame:
    """(H, W, 3) uint8 to BT.601 limited range."""
    yuv = rgb.astype(np.float32) @ (_RGB_TO_YUV.T / 255).astype(np.float32) + np.array(
        [16, 128, 128], np.float32
    )
    half = ((rgb.shape[0] + 1) // 2, (rgb.shape[1] + 1) // 2)
    return Frame(_to_bytes(yuv[..., 0]), *(_to_bytes(_resample(yuv[..., c], half)) for c in (1, 2)))


def to_av(frame: Frame) -> av.VideoFrame:
    picture = av.VideoFrame(frame.shape[1], frame.shape[0], "yuv420p")
    for target, plane in zip(raw_planes(picture), frame.planes):
        target[:] = plane
    return picture


def to_packet(picture: annexb.Picture) -> av.Packet:
    """With zeros behind it. A damaged slice reads past its end, and `av.Packet(data)` has any bytes there."""
    data = annexb.join(picture)
    packet: av.Packet = av.Packet(len(data))
    packet.update(data)
    return packet


def resize(frame: Frame, height: int, width: int) -> Frame:
    return from_av(to_av(frame).reformat(width=width, height=height, interpolation="BICUBIC"))


def _resample(plane: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Averages pairs along an axis that is twice too long; repeats along one that is too short."""
    plane = plane.astype(np.float32)
    for axis, size in enumerate(shape):
        have, index = plane.shape[axis], np.arange(size)
        if have > size:
            plane = (plane.take(2 * index, axis) + plane.take(2 * index + 1, axis, mode="clip")) / 2
        elif have < size:
            plane = plane.take(index // 2, axis)
    return plane


def _to_bytes(samples: np.ndarray) -> np.ndarray:
    return np.clip(samples + 0.5, 0, 255).astype(np.uint8)
