"""Compiles the job for an accelerator, on any machine. It needs the environment that `listdec plan` sets."""

import os
import re
import time
from typing import Any

import jax
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from ml_collections import ConfigDict

from listdec_jax.compilation.steps import compiler_options
from listdec_jax.experiment.planning import steps
from listdec_jax.experiment.planning.estimate import estimate
from listdec_jax.experiment.planning.targets import TARGETS
from listdec_jax.models import cudnn
from listdec_jax.output.progress import warn
from listdec_jax.training.memory import bytes_of

FORMAT_VERSION = 1
_QKV = (3, 1, 64, 1, 64)  # of one small head
_PLAIN_ATTENTION = (
    "cuDNN's attention cannot be compiled here without a GPU, so the memory is that of plain attention, "
    "which needs more than the real step"
)


def plan(config: ConfigDict, name: str) -> dict[str, Any]:
    """Compiles both steps for the target of this name, and returns the JSON document of `listdec plan`."""
    target = TARGETS[name]
    jax.devices()  # loads the plugins, among which is the GPUs' compiler
    devices = topologies.get_topology_desc(**target.topology_arguments()).devices
    task = steps.training_task(config, devices[0], len(devices))
    estimates = estimate(config, devices)
    options = compiler_options(target.topology_arguments()["platform"]) | {
        key: value
        for key, value in target.compiler_options.items()
        if _compiles(lambda x: x, (), devices[0], {key: value})  # not every version has every option
    }
    if getattr(task.model, "fused_attention", False) and not _compiles(
        cudnn.fused_gradient, _QKV, devices[0], options
    ):
        warn(_PLAIN_ATTENTION)
        os.environ[cudnn.SWITCH] = "0"
        config.maniqa.remat = task.model.remat
    training = steps.training_step(config, devices)
    compiled = {
        "training": _compile(training, options, target.chip.memory),
        "scoring": _compile(steps.scoring(config, devices), options, target.chip.memory),
    }
    peaks = [step["peak_bytes"] for step in compiled.values()]
    state, _ = training.arguments
    return {
        "format_version": FORMAT_VERSION,
        "target": name,
        "devices": len(devices),
        "device_bytes": int(target.chip.memory),
        "peak_bytes": None if None in peaks else max(peaks),
        "fits": all(step["fits"] for step in compiled.values()),
        "compile_seconds": sum(step["compile_seconds"] for step in compiled.values()),
        "checkpoint_bytes": bytes_of(state),
        "dtype": task.dtype,
        "remat": getattr(task.model, "remat", False),
        **compiled,
        "estimates": estimates,
    }


def _compiles(function: Any, shape: tuple[int, ...], device: Any, options: dict[str, Any]) -> bool:
    """Tries the compiler on a small function of one array. That takes a moment, and a step takes minutes."""
    on_the_device = NamedSharding(Mesh([device], "batch"), PartitionSpec())
    argument = jax.ShapeDtypeStruct(shape, "bfloat16", sharding=on_the_device)
    try:
        steps.Step(jax.jit(function), (argument,)).compile(options)
    except RuntimeError:
        return False
    return True


def _compile(step: steps.Step, options: dict[str, Any], memory: float) -> dict[str, Any]:
    """Compiles a step, and reports its peak memory on one device, and whether that fits."""
    start = time.perf_counter()
    try:
        sizes = step.compile(options).memory_analysis()
        # An output that reuses a donated argument's memory is counted once.
        held = sizes.argument_size_in_bytes + sizes.output_size_in_bytes - sizes.alias_size_in_bytes
        peak = held + sizes.temp_size_in_bytes + sizes.generated_code_size_in_bytes
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        peak = _bytes_needed(str(error))
    fits = peak is not None and peak <= memory
    return {"peak_bytes": peak, "fits": fits, "compile_seconds": time.perf_counter() - start}


def _bytes_needed(refusal: str) -> int | None:
    """Reads the memory that a program needs from the compiler's refusal of it, if that says."""
    match = re.search(r"Used ([\d.]+)([MGT]) of", refusal)
    if not match:
        return None
    unit = {"M": 1 << 20, "G": 1 << 30, "T": 1 << 40}[match[2]]
    return int(float(match[1]) * unit)
