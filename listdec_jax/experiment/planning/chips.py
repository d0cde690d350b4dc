"""The speed and memory of the accelerators that can be planned for, by their makers' published figures."""

import re
from typing import Any, NamedTuple

from listdec_jax.errors import InputError

MIB = 1 << 20
GIB = 1 << 30


class Chip(NamedTuple):
    """One accelerator. Its rates are the peak operations a second in dense matrix products."""

    low_precision_flops: float  # in bfloat16 or float16
    float32_flops: float
    memory: float  # in bytes
    has_bfloat16: bool = True

    def rate(self, dtype: str) -> float:
        """Gives the peak rate of products whose operands have this type."""
        is_fast = dtype == "float16" or (dtype == "bfloat16" and self.has_bfloat16)
        return self.low_precision_flops if is_fast else self.float32_flops


def _tpu(flops: float, memory: float) -> Chip:
    """Describes a TPU, on which a float32 product takes six passes in bfloat16."""
    return Chip(low_precision_flops=flops, float32_flops=flops / 6, memory=memory)


V5E = _tpu(flops=197e12, memory=15.75 * GIB)
V6E = _tpu(flops=918e12, memory=31.25 * GIB)
# A GPU's memory is what CUDA reports, which is less than the data sheet's 16, 24 and 40 GB.
T4 = Chip(low_precision_flops=65e12, float32_flops=8.1e12, memory=15_095 * MIB, has_bfloat16=False)
L4 = Chip(low_precision_flops=121e12, float32_flops=30.3e12, memory=22_491 * MIB)
A100 = Chip(low_precision_flops=312e12, float32_flops=19.5e12, memory=40_339 * MIB)
_TARGET_KINDS = {"v5 lite": V5E, "v6 lite": V6E, "A100": A100, "L4": L4, "T4": T4}  # by JAX's `device_kind`


def chip_of(device: Any) -> Chip:
    """Looks up a device that is not at hand: one for which `listdec plan` compiles."""
    for kind, chip in _TARGET_KINDS.items():
        if re.search(rf"\b{kind}\b", device.device_kind):
            return chip
    raise InputError(f"the speed of a {device.device_kind} is not known; run `listdec plan --measure` on one")
