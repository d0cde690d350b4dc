"""`listdec convert`."""

import math
from argparse import Namespace
from pathlib import Path
from typing import Any

import jax

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.models.import_weights import import_weights
from listdec_jax.models.saved import save_model


def run(arguments: Namespace) -> tuple[Any, str]:
    folder = arguments.output
    files.check_outputs([Path(folder, "weights.safetensors")], [arguments.weights])
    if not math.isfinite(arguments.scale):
        raise InputError(f"--scale must be a number, not {arguments.scale}")
    model, params = import_weights(Path(arguments.weights), arguments.scale, arguments.vit_heads)
    save_model(folder, model.clone(dctt=arguments.dctt), params)
    kind, count = "maniqa" if "head" in params else "backbone", sum(p.size for p in jax.tree.leaves(params))
    return {
        "model": folder,
        "kind": kind,
        "parameters": count,
    }, f"Wrote {folder}: {kind}, {count:,} parameters"
