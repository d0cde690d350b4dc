"""Filtering patterns by the UDP checksum (Golaghazadeh et al. 2018), without building any packet."""

import numpy as np

from listdec_jax.link.udp import Layout


class ChecksumFilter:
    """The checksum is a sum, so each bit's flip adds a fixed amount to it."""

    def __init__(self, frame: bytes, layout: Layout, end: int) -> None:
        times = np.zeros(len(frame), np.int64)
        times[layout.addresses] = times[layout.udp : end] = 1
        times[layout.udp + 4 : layout.udp + 6] = 2  # the length is in the pseudo-header too
        bits = np.unpackbits(np.frombuffer(frame, np.uint8)).astype(np.int64)
        values = 1 << (15 - (np.arange(len(bits)) - 8 * layout.udp) % 16)
        self._changes = np.append(times.repeat(8) * values * (1 - 2 * bits), 0)  # so that -1 is no flip
        self._residue = layout.residue(frame, end)

    def __call__(self, patterns: np.ndarray) -> np.ndarray:
        return patterns[(self._changes[patterns].sum(1) + self._residue) % 0xFFFF == 0]
