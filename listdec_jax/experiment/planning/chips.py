"""The speed and memory of accelerators, by their makers' published figures."""

from typing import Any, NamedTuple

GIB = 1 << 30


class Chip(NamedTuple):
    """One accelerator. Its rates are the peak operations a second in dense matrix products."""

    low_precision_flops: float  # in bfloat16 or float16
    float32_flops: float
    memory: float = 0  # the bytes that XLA lets a program have
    has_bfloat16: bool = True

    def rate(self, dtype: str) -> float:
        """Gives the peak rate of products whose operands have this type."""
        is_fast = dtype == "float16" or (dtype == "bfloat16" and self.has_bfloat16)
        return self.low_precision_flops if is_fast else self.float32_flops


class Target(NamedTuple):
    """A TPU slice that `listdec plan` can compile for, in the terms of `jax.experimental.topologies`."""

    chip: Chip
    topology: str
    chips_per_host: tuple[int, int, int]


def _tpu(flops: float, memory: float) -> Chip:
    """Describes a TPU, on which a float32 product takes six passes in bfloat16."""
    return Chip(low_precision_flops=flops, float32_flops=flops / 6, memory=memory)


_V5E = _tpu(flops=197e12, memory=15.75 * GIB)
_V6E = _tpu(flops=918e12, memory=31.25 * GIB)
_V5P = _tpu(flops=459e12, memory=95.74 * GIB)
TARGETS = {
    "v5e-1": Target(_V5E, topology="v5e:1x1", chips_per_host=(1, 1, 1)),
    "v5e-4": Target(_V5E, topology="v5e:2x2", chips_per_host=(2, 2, 1)),
    "v5e-8": Target(_V5E, topology="v5e:2x4", chips_per_host=(2, 2, 1)),
    "v6e-1": Target(_V6E, topology="v6e:1x1", chips_per_host=(1, 1, 1)),
    "v6e-4": Target(_V6E, topology="v6e:2x2", chips_per_host=(2, 2, 1)),
    "v6e-8": Target(_V6E, topology="v6e:2x4", chips_per_host=(2, 2, 1)),
}
# By a part of JAX's `device_kind`; the first match counts.
_KINDS = {
    "v5 lite": _V5E,
    "v6": _V6E,
    "v5": _V5P,
    "TPU": _V5E,
    "H100": Chip(low_precision_flops=756e12, float32_flops=51e12),
    "A100": Chip(low_precision_flops=312e12, float32_flops=19.5e12),
    "L4": Chip(low_precision_flops=121e12, float32_flops=30e12),
    "V100": Chip(low_precision_flops=112e12, float32_flops=14e12, has_bfloat16=False),
    "cpu": Chip(low_precision_flops=0.5e12, float32_flops=0.5e12),
}
_T4 = Chip(low_precision_flops=65e12, float32_flops=8.1e12, has_bfloat16=False)


def chip_of(device: Any) -> Chip:
    """Looks up a JAX device. An unknown GPU is taken for a T4, the slowest that Colab has."""
    return next((chip for part, chip in _KINDS.items() if part in device.device_kind), _T4)
