"""Lowers the steps of `--config=maniqa` as each named accelerator would get them, and prints what they hold.

It runs in a process of its own, on as many simulated devices as that was given.
"""

import gc
import json
import re
import sys
from types import SimpleNamespace
from unittest import mock

import jax
from jax._src.cudnn import fused_attention_stablehlo
from jax._src.interpreters import pxla

import listdec_jax as ld
from listdec_jax.experiment.planning import steps
from listdec_jax.experiment.planning.flops import count_flops

ACCELERATORS = {
    "T4": SimpleNamespace(platform="gpu", device_kind="Tesla T4", compute_capability="7.5"),
    "A100": SimpleNamespace(platform="gpu", device_kind="NVIDIA A100-SXM4-40GB", compute_capability="8.0"),
    "TPU": SimpleNamespace(platform="tpu", device_kind="TPU v5 lite"),
}


def lowered(step, platform):
    if type(step.function).__name__ != "PmapFunction":
        return jax.jit(step.function).trace(*step.arguments).lower(lowering_platforms=(platform,))
    # The pmap of Colab's JAX has its own way to the compiler, and no argument for the platform.
    lower = pxla.lower_parallel_callable

    def for_the_platform(*arguments, **options):
        return lower(*arguments, **options | {"lowering_platforms": (platform,)})

    with mock.patch.object(pxla, "lower_parallel_callable", for_the_platform):
        return step.function.lower(*step.arguments)


def contents(step, accelerator):
    text = lowered(step, {"gpu": "cuda", "tpu": "tpu"}[accelerator.platform]).as_text()
    products = [
        line for line in text.splitlines() if re.search(r"stablehlo\.(dot_general|convolution)", line)
    ]
    operands = [(re.search(r": \(tensor<(?:\d+x)*(\w+)>", line)[1], "HIGHEST" in line) for line in products]
    return {
        "operands": sorted({f"{dtype} exact" if exact else dtype for dtype, exact in operands}),
        "kernels": sorted(set(re.findall(r"__cudnn\$(\w+)", text))),
        "all_reduce": "all_reduce" in text,
        "flops": count_flops(step.jaxpr),
    }


if __name__ == "__main__":
    gc.disable()  # tracing makes millions of objects, which Python would sweep again and again
    fused_attention_stablehlo.cuda_versions = SimpleNamespace(cudnn_get_version=lambda: 91000)
    config = ld.load_config("maniqa")
    found = {}
    for name in sys.argv[1:]:
        accelerator = ACCELERATORS[name]
        found[name] = {
            "training": contents(steps.training_step(config, jax.devices(), accelerator), accelerator)
        }
        for config.eval.precision in ("float32", "bfloat16"):
            scoring = steps.scoring(config, jax.devices(), accelerator)
            found[name][config.eval.precision] = contents(scoring, accelerator)
    print(json.dumps(found))
