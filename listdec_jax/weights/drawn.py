"""Draws the random weights with which a training starts."""

import contextlib

import jax
import numpy as np

from listdec_jax.models.base import Model, Params
from listdec_jax.output.progress import waiting

_OPTIONS = {
    # XLA would multiply an initialiser's constants with each other first, which moves the last bit.
    "xla_disable_hlo_passes": "algsimp",
    "xla_backend_optimization_level": 1,  # the program runs only once
}


def draw_params(model: Model, seed: int, known: Params | None = None) -> Params:
    """Gives a model's parameters as NumPy arrays. Those of the parts that are not `known` are drawn.

    One program draws them all, and the network itself never runs. It is a program for the CPU, so that a seed
    gives the same weights on every accelerator.
    """
    known = known or {}

    def draw(seed: jax.Array) -> Params:
        params = model.initial_params(jax.random.key(seed))
        return {part: params[part] for part in params if part not in known}

    try:
        on_the_cpu, options = jax.default_device(jax.local_devices(backend="cpu")[0]), _OPTIONS
    except RuntimeError:  # JAX_PLATFORMS names the accelerator alone
        on_the_cpu, options = contextlib.nullcontext(), {}
    with on_the_cpu, waiting("drawing the first weights"):
        return jax.device_get(jax.jit(draw, compiler_options=options)(np.uint32(seed % 2**32))) | known
