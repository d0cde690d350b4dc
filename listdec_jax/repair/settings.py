"""The receiver's options and limits."""

from dataclasses import dataclass

from listdec_jax.bitstream.codecs import CODECS
from listdec_jax.errors import InputError, check_choice

MAX_LINK_FRAME_BYTES = 9300  # a jumbo frame; a longer one is not searched
MAX_SEARCH_WORK = 200_000_000  # table entries for one packet and one number of wrong bits
_RANGES = {
    "max_errors": (0, 5),
    "max_candidates": (1, 100_000),
    "list_size": (1, 1000),
    "seconds": (0.001, 3600),
    "port": (0, 65535),
    "ssrc": (0, 2**32 - 1),
}


@dataclass(frozen=True)
class RepairSettings:
    """Holds the options of `listdec repair`, and checks their ranges.

    Attributes:
      search: How candidates are listed: "crc", "soft" or "syntax".
      max_errors: The most wrong bits that a CRC search looks for in one link frame.
      list_size: How many paths the syntax search keeps, which is the M of the M-algorithm.
      seconds: A guard on the time of one search, and of one access unit. Counts bound the work before it
        does, so that a capture gives the same output on any machine.
      validate: Whether a candidate's slices must be sound. Otherwise it is enough that FFmpeg decodes them.
      keep_unrepaired: Whether a packet beyond repair goes into the output as it was received.
      port: If given, the video is taken only from this UDP port.
      ssrc: If given, the video must have this SSRC.
      codec: If given, the video must have this codec: "hevc" or "h264".
      max_candidates: The most candidates in one packet's list, and the most decodings for one slice.
    """

    search: str = "crc"
    max_errors: int = 4
    list_size: int = 5
    seconds: float = 60.0
    validate: bool = True
    keep_unrepaired: bool = True
    port: int | None = None
    ssrc: int | None = None
    codec: str | None = None
    max_candidates: int = 512

    def __post_init__(self) -> None:
        check_choice("--search", self.search, ("crc", "soft", "syntax"))
        check_choice("--codec", self.codec or "hevc", CODECS)
        for name, (low, high) in _RANGES.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"--{name.replace('_', '-')} must be from {low} to {high}, not {value}")
