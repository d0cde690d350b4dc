"""The receiver's options and limits."""

from dataclasses import dataclass

from listdec_jax.errors import InputError

MAX_ERRORS = 5
MAX_FRAME_BYTES = 9300  # a jumbo frame; a longer one is not searched
MAX_LISTED = 5_000_000  # patterns that fit the CRC, for one packet
MAX_CANDIDATES = 512  # of those, how many are kept after the checksum
MAX_LIST_SIZE = 1000


@dataclass(frozen=True)
class RepairSettings:
    search: str = "crc"
    max_errors: int = 3
    list_size: int = 5  # M, of the syntax search
    seconds: float = 10.0  # for one packet's list, and again for its validation
    validate: bool = True
    keep_unrepaired: bool = True
    port: int | None = None

    def __post_init__(self) -> None:
        if self.search not in ("crc", "soft", "syntax"):
            raise InputError(f"--search must be crc, soft or syntax, not {self.search}")
        ranges = {
            "max_errors": (0, MAX_ERRORS),
            "list_size": (1, MAX_LIST_SIZE),
            "seconds": (0.001, 3600),
            "port": (0, 65535),
        }
        for name, (low, high) in ranges.items():
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise InputError(f"--{name.replace('_', '-')} must be from {low} to {high}, not {value}")
