"""Compiling the job for a TPU on any machine. It needs the environment that `listdec plan` sets."""

import re
import time
from typing import Any

import jax
from jax.experimental import topologies
from ml_collections import ConfigDict

from listdec_jax.experiment.planning import steps
from listdec_jax.experiment.planning.chips import TARGETS
from listdec_jax.experiment.planning.estimate import estimate

FORMAT_VERSION = 1


def plan(config: ConfigDict, name: str) -> dict[str, Any]:
    target = TARGETS[name]
    devices = topologies.get_topology_desc(
        platform="tpu",
        topology_name=target.topology,
        chip_config_name="default",
        chips_per_host_bounds=target.chips_per_host,
        num_slices=1,
    ).devices
    estimates = estimate(config, devices)
    training = steps.training_step(config, devices)
    compiled = {
        "training": _compiled(training, target.chip.memory),
        "scoring": _compiled(steps.scoring(config, devices), target.chip.memory),
    }
    peaks = [step["peak_bytes"] for step in compiled.values()]
    return {
        "format_version": FORMAT_VERSION,
        "target": name,
        "devices": len(devices),
        "device_bytes": int(target.chip.memory),
        "peak_bytes": None if None in peaks else max(peaks),
        "fits": all(step["fits"] for step in compiled.values()),
        "compile_seconds": sum(step["compile_seconds"] for step in compiled.values()),
        "checkpoint_bytes": sum(
            leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(training.arguments[0])
        ),
        **compiled,
        "estimates": estimates,
    }


def _compiled(step: steps.Step, memory: float) -> dict[str, Any]:
    start = time.perf_counter()
    try:
        sizes = step.compile().memory_analysis()
        held = sizes.argument_size_in_bytes + sizes.output_size_in_bytes - sizes.alias_size_in_bytes
        peak = held + sizes.temp_size_in_bytes + sizes.generated_code_size_in_bytes
    except jax.errors.JaxRuntimeError as error:
        if "RESOURCE_EXHAUSTED" not in str(error):
            raise
        peak = _needed(str(error))
    fits = peak is not None and peak <= memory
    return {"peak_bytes": peak, "fits": fits, "compile_seconds": time.perf_counter() - start}


def _needed(refusal: str) -> int | None:
    """The compiler gives up on a program that does not fit, and says by how much."""
    match = re.search(r"Used ([\d.]+)([MGT]) of", refusal)
    return int(float(match[1]) * 1024 ** (2 + "MGT".index(match[2]))) if match else None
