"""Compiles the job for an accelerator, on any machine. It needs the environment that `listdec plan` sets."""

import re
import time
from typing import Any

import jax
from jax.experimental import topologies
from ml_collections import ConfigDict

from listdec_jax.experiment.planning import steps
from listdec_jax.experiment.planning.estimate import estimate
from listdec_jax.experiment.planning.targets import TARGETS, Gpu, TpuSlice

FORMAT_VERSION = 1


def plan(config: ConfigDict, name: str) -> dict[str, Any]:
    """Compiles both steps for the target of this name, and returns the JSON document of `listdec plan`."""
    target = TARGETS[name]
    jax.devices()  # loads the plugins, among which is the GPUs' compiler
    devices = topologies.get_topology_desc(**target.topology_arguments()).devices
    task = steps.training_task(config, devices[0], len(devices))
    estimates = estimate(config, devices)
    training = steps.training_step(config, devices)
    compiled = {
        "training": _compile(training, target),
        "scoring": _compile(steps.scoring(config, devices), target),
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
        "checkpoint_bytes": sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(state)),
        "dtype": task.dtype,
        "remat": getattr(task.model, "remat", False),
        **compiled,
        "estimates": estimates,
    }


def _compile(step: steps.Step, target: TpuSlice | Gpu) -> dict[str, Any]:
    """Compiles a step, and reports its peak memory on one device, and whether that fits."""
    start = time.perf_counter()
    try:
        sizes = step.compile(target.compiler_options).memory_analysis()
        # An output that reuses a donated argument's memory is counted once.
        held = sizes.argument_size_in_bytes + sizes.output_size_in_bytes - sizes.alias_size_in_bytes
        peak = held + sizes.temp_size_in_bytes + sizes.generated_code_size_in_bytes
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        peak = _bytes_needed(str(error))
    fits = peak is not None and peak <= target.chip.memory
    return {"peak_bytes": peak, "fits": fits, "compile_seconds": time.perf_counter() - start}


def _bytes_needed(refusal: str) -> int | None:
    """Reads the memory that a program needs from the compiler's refusal of it, if that says."""
    match = re.search(r"Used ([\d.]+)([MGT]) of", refusal)
    if not match:
        return None
    unit = {"M": 1 << 20, "G": 1 << 30, "T": 1 << 40}[match[2]]
    return int(float(match[1]) * unit)
