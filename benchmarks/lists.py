"""The paper's list, made from any video."""

import itertools

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.candidates.flips import PAPER_POSITIONS, bits_at, flip
from listdec_jax.video.convert import resize
from listdec_jax.video.encode import encode


def paper_list(video: str, index: int, qp: int = 37) -> list[bytes]:
    """Eleven 1920x1024 streams that differ in picture `index`; the first is intact."""
    frames = itertools.islice(ld.read_frames(video), index + 1)
    *earlier, packet = itertools.chain(
        *encode((resize(f, 1080, 1920).crop(0, 0, 1024, 1920) for f in frames), qp)
    )
    packets = [packet, *(flip(packet, [bit]) for bit in bits_at(packet, PAPER_POSITIONS))]
    return [annexb.join([*earlier, packet]) for packet in packets]
