"""The conformance window of an HEVC sequence parameter set (H.265, 7.3.2.2)."""

from typing import NamedTuple

from listdec_jax.bitstream.annexb import unescape
from listdec_jax.bitstream.bits import BitReader


class Margins(NamedTuple):
    """Luma samples that are coded but not shown."""

    left: int = 0
    right: int = 0
    top: int = 0
    bottom: int = 0


def read_window(unit: bytes) -> dict[tuple[int, int], Margins]:
    """The margins under the coded (height, width); empty if the unit is no sound SPS of the base layer."""
    if unit[:2] != b"\x42\x01":
        return {}
    reader = BitReader(unescape(unit[2:256]))
    try:
        sub_layers = reader.bits(8) >> 1 & 7
        reader.bits(96)  # general profile, tier and level
        present = [reader.bits(2) for _ in range(8 if sub_layers else 0)][:sub_layers]
        reader.bits(sum(88 * (flags >> 1) + 8 * (flags & 1) for flags in present))
        reader.unsigned()  # the set's id
        if (chroma_format := reader.unsigned()) == 3:
            reader.bits(1)
        width, height = reader.unsigned(), reader.unsigned()
        across, down = {1: (2, 2), 2: (2, 1)}.get(chroma_format, (1, 1))
        margins = Margins(
            *[reader.unsigned() * step for step in (across, across, down, down) * reader.bits(1)]
        )
    except EOFError:
        return {}
    fits = margins.left + margins.right < width and margins.top + margins.bottom < height
    return {(height, width): margins} if fits else {}
