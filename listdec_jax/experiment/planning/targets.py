"""The accelerators for which `listdec plan` can compile, in the terms of `jax.experimental.topologies`.

Nothing here imports JAX, since a target's `environment` must be set before that.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

from listdec_jax.experiment.planning.chips import A100, L4, MIB, T4, V5E, V6E, Chip

_KIB = 1 << 10


@dataclass(frozen=True)
class TpuSlice:
    """The TPUs of one host."""

    chip: Chip
    name: str  # the cloud's
    topology: str
    chips_per_host: tuple[int, int, int]

    extra: ClassVar[str] = "tpu"  # of our package, which installs the compiler
    compilers: ClassVar[tuple[str, ...]] = ("libtpu",)  # modules, of which one is needed
    compiler_options: ClassVar[dict[str, Any]] = {}

    def environment(self) -> dict[str, str]:
        """Gives the variables without which libtpu would ask a cloud's metadata service who it is."""
        return {
            "TPU_ACCELERATOR_TYPE": self.name,
            "TPU_WORKER_ID": "0",
            "TPU_WORKER_HOSTNAMES": "localhost",
            "ALLOW_MULTIPLE_LIBTPU_LOAD": "1",  # no chip is opened, so it may run beside a training
        }

    def topology_arguments(self) -> dict[str, Any]:
        return {
            "platform": "tpu",
            "topology_name": self.topology,
            "chip_config_name": "default",
            "chips_per_host_bounds": self.chips_per_host,
            "num_slices": 1,
        }


@dataclass(frozen=True)
class Gpu:
    """One NVIDIA GPU. The figures are its data sheet's, and those that CUDA reports of it."""

    chip: Chip
    name: str
    capability: tuple[int, int]
    multiprocessors: int
    clock_ghz: float
    bandwidth: float  # of its memory, in bytes a second
    l2_cache: int
    # Of each multiprocessor:
    float32_units: int
    threads: int
    shared_memory: int

    extra: ClassVar[str] = "gpu"
    compilers: ClassVar[tuple[str, ...]] = ("jax_cuda12_plugin", "jax_cuda13_plugin")
    compiler_options: ClassVar[dict[str, Any]] = {
        "xla_gpu_cudnn_deviceless_compilation_mode": "CUDNN_DEVICELESS_COMPILATION_ALWAYS",
    }

    def environment(self) -> dict[str, str]:
        return {"CUDA_VISIBLE_DEVICES": ""}  # a GPU that is there may be busy, or of another kind

    def topology_arguments(self) -> dict[str, Any]:
        return {"platform": "cuda", "topology": "1x1x1", "target_config": self._description()}

    def _description(self) -> str:
        """Writes XLA's `GpuTargetConfigProto` as text."""
        major, minor = self.capability
        reserved = _KIB if major >= 8 else 0  # of the shared memory, which CUDA takes from each block
        figures = {
            "cuda_compute_capability": f"{{ major: {major} minor: {minor} }}",
            "core_count": self.multiprocessors,
            "fpus_per_core": self.float32_units,
            "clock_rate_ghz": self.clock_ghz,
            "device_memory_size": int(self.chip.memory),
            "memory_bandwidth": int(self.bandwidth),
            "l2_cache_size": self.l2_cache,
            "threads_per_core_limit": self.threads,
            "shared_memory_per_core": self.shared_memory,
            "shared_memory_per_block_optin": self.shared_memory - reserved,
            # The rest is the same in all these GPUs.
            "dnn_version": '"9.10.0"',
            "shared_memory_per_block": 48 * _KIB,
            "threads_per_warp": 32,
            "threads_per_block_limit": 1024,
            "registers_per_core_limit": 1 << 16,
            "registers_per_block_limit": 1 << 16,
            "block_dim_limit_x": (1 << 31) - 1,
            "block_dim_limit_y": (1 << 16) - 1,
            "block_dim_limit_z": (1 << 16) - 1,
        }
        device = " ".join(f"{key}: {value}" for key, value in figures.items())
        software = 'platform_name: "CUDA" dnn_version_info { major: 9 minor: 10 }'
        return f'gpu_device_info {{ {device} }} device_description_str: "{self.name}" {software}'


TARGETS: dict[str, TpuSlice | Gpu] = {
    "v5e-1": TpuSlice(V5E, "v5litepod-1", topology="v5e:1x1", chips_per_host=(1, 1, 1)),
    "v5e-4": TpuSlice(V5E, "v5litepod-4", topology="v5e:2x2", chips_per_host=(2, 2, 1)),
    "v5e-8": TpuSlice(V5E, "v5litepod-8", topology="v5e:2x4", chips_per_host=(2, 2, 1)),
    "v6e-1": TpuSlice(V6E, "v6e-1", topology="v6e:1x1", chips_per_host=(1, 1, 1)),
    "v6e-4": TpuSlice(V6E, "v6e-4", topology="v6e:2x2", chips_per_host=(2, 2, 1)),
    "v6e-8": TpuSlice(V6E, "v6e-8", topology="v6e:2x4", chips_per_host=(2, 2, 1)),
    "t4": Gpu(
        T4,
        "Tesla T4",
        capability=(7, 5),
        multiprocessors=40,
        clock_ghz=1.59,
        bandwidth=320e9,
        l2_cache=4 * MIB,
        float32_units=64,
        threads=1024,
        shared_memory=64 * _KIB,
    ),
    "l4": Gpu(
        L4,
        "NVIDIA L4",
        capability=(8, 9),
        multiprocessors=58,
        clock_ghz=2.04,
        bandwidth=300e9,
        l2_cache=48 * MIB,
        float32_units=128,
        threads=1536,
        shared_memory=100 * _KIB,
    ),
    "a100": Gpu(
        A100,
        "NVIDIA A100-SXM4-40GB",
        capability=(8, 0),
        multiprocessors=108,
        clock_ghz=1.41,
        bandwidth=1555e9,
        l2_cache=40 * MIB,
        float32_units=64,
        threads=2048,
        shared_memory=164 * _KIB,
    ),
}
