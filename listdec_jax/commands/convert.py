"""`listdec convert`."""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import jax

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.scoring.load import model_folder
from listdec_jax.weights.download import local_file
from listdec_jax.weights.import_weights import import_weights
from listdec_jax.weights.saved import load_model, save_model

_PAPER_SCALE = 0.8


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("weights", metavar="WEIGHTS", help="a safetensors, PyTorch or NumPy file, or hf:OWNER/NAME")
    add("-o", "--output", required=True, metavar="MODEL_DIR")
    add("--scale", type=float, help="of the SSTB, which weights do not record (default: 0.8)")
    add("--vit-heads", type=int, help="default: as its config.json says, or one for each 64 channels")
    add("--dctt", action="store_true", help="the weights were trained with DCTT")
    add("--over", metavar="hf:OWNER/NAME", help="save a trained model as what differs from this backbone")


def run(arguments: Namespace) -> tuple[Any, str]:
    folder = arguments.output
    if arguments.over:
        return _save_difference(arguments)
    files.check_outputs([Path(folder, "weights.safetensors")], [arguments.weights])
    scale = _PAPER_SCALE if arguments.scale is None else arguments.scale
    if not math.isfinite(scale):
        raise InputError(f"--scale must be a number, not {scale}")
    # To name a source here is to ask for its download.
    model, params = import_weights(local_file(arguments.weights, download=True), scale, arguments.vit_heads)
    save_model(folder, model.clone(dctt=arguments.dctt), params)
    kind, count = "maniqa" if "head" in params else "backbone", sum(p.size for p in jax.tree.leaves(params))
    document = {"model": folder, "kind": kind, "parameters": count}
    text = f"Wrote {folder}: {kind}, {count:,} parameters"
    if kind == "maniqa":
        document |= {"scale": scale, "scale_assumed": arguments.scale is None}
    if document.get("scale_assumed"):
        text += f"\nAssumed --scale {scale}, as for this paper, KonIQ and KADID; PIPAL's weights need 0.13"
    return document, text


def _save_difference(arguments: Namespace) -> tuple[Any, str]:
    if arguments.scale is not None or arguments.vit_heads or arguments.dctt:
        raise InputError("--over takes a workdir or model folder, which has its own scale, heads and DCTT")
    source, target = model_folder(arguments.weights), Path(arguments.output, "weights.safetensors")
    files.check_outputs([target], [source / target.name])
    model, params = load_model(source, download=True)
    save_model(arguments.output, model, params, over=arguments.over)
    size = target.stat().st_size
    document = {"model": arguments.output, "kind": "difference", "bytes": size}
    return document, f"Wrote {arguments.output}: {size / 1e6:.1f} MB over {arguments.over}"
