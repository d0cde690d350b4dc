"""Accelerators, by their makers' published figures."""

from typing import Any, NamedTuple

GIB = 1 << 30


class Chip(NamedTuple):
    narrow_flops: float  # a second, for dense products in bfloat16 or float16
    float32_flops: float  # a TPU takes six passes in bfloat16
    memory: float = 0  # the bytes that XLA lets a program have
    has_bfloat16: bool = True

    def rate(self, dtype: str) -> float:
        """Gives the peak rate of products whose operands have this type."""
        is_narrow = dtype == "float16" or (dtype == "bfloat16" and self.has_bfloat16)
        return self.narrow_flops if is_narrow else self.float32_flops


class Target(NamedTuple):
    chip: Chip
    topology: str
    chips_per_host: tuple[int, int, int]


_V5E = Chip(197e12, 197e12 / 6, 15.75 * GIB)
_V6E = Chip(918e12, 918e12 / 6, 31.25 * GIB)
_V5P = Chip(459e12, 459e12 / 6, 95.74 * GIB)
TARGETS = {
    "v5e-1": Target(_V5E, "v5e:1x1", (1, 1, 1)),
    "v5e-4": Target(_V5E, "v5e:2x2", (2, 2, 1)),
    "v5e-8": Target(_V5E, "v5e:2x4", (2, 2, 1)),
    "v6e-1": Target(_V6E, "v6e:1x1", (1, 1, 1)),
    "v6e-4": Target(_V6E, "v6e:2x2", (2, 2, 1)),
    "v6e-8": Target(_V6E, "v6e:2x4", (2, 2, 1)),
}
# By a part of JAX's `device_kind`; the first match counts.
_KINDS = {
    "v5 lite": _V5E,
    "v6": _V6E,
    "v5": _V5P,
    "TPU": _V5E,
    "H100": Chip(756e12, 51e12),
    "A100": Chip(312e12, 19.5e12),
    "L4": Chip(121e12, 30e12),
    "V100": Chip(112e12, 14e12, has_bfloat16=False),
    "cpu": Chip(0.5e12, 0.5e12),
}
_T4 = Chip(65e12, 8.1e12, has_bfloat16=False)


def chip_of(device: Any) -> Chip:
    """An unknown GPU is taken for a T4, the slowest that Colab has."""
    return next((chip for part, chip in _KINDS.items() if part in device.device_kind), _T4)
