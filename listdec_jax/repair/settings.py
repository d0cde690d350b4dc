"""The receiver's options and limits."""

from dataclasses import dataclass

from listdec_jax.bitstream.codecs import CODECS
from listdec_jax.errors import InputError, check_choice

MAX_FRAME_BYTES = 9300  # a jumbo frame; a longer one is not searched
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
    search: str = "crc"
    max_errors: int = 4
    list_size: int = 5  # M, of the syntax search
    seconds: float = 60.0  # a guard, for one search and for one picture; counts are what bound the work
    validate: bool = True
    keep_unrepaired: bool = True
    port: int | None = None
    ssrc: int | None = None
    codec: str | None = None
    max_candidates: int = 512  # in one packet's list, and decoded for one slice

    def __post_init__(self) -> None:
        check_choice("--search", self.search, ("crc", "soft", "syntax"))
        check_choice("--codec", self.codec or "hevc", CODECS)
        for name, (low, high) in _RANGES.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise InputError(f"--{name.replace('_', '-')} must be from {low} to {high}, not {value}")
