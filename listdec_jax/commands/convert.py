"""`listdec convert`: saves published weights as a model folder, or a model without its backbone."""

import math
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import jax

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.scoring.load import model_folder
from listdec_jax.weights.download import local_file
from listdec_jax.weights.import_weights import import_weights
from listdec_jax.weights.saved import load_model, save_model
from listdec_jax.weights.shapes import is_backbone_only


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("weights", metavar="WEIGHTS", help="a safetensors, PyTorch or NumPy file, or hf:OWNER/NAME")
    add("-o", "--output", required=True, metavar="MODEL_DIR")
    add("--scale", type=float, help="of the SSTB, which weights do not record (default: 0.8)")
    add("--vit-heads", type=int, help="default: as its config.json says, or one for each 64 channels")
    add("--dctt", action="store_true", help="the weights were trained with DCTT")
    add("--over", metavar="hf:OWNER/NAME", help="save a trained model as what differs from this backbone")


def run(arguments: Namespace) -> tuple[Any, str]:
    return _save_difference(arguments) if arguments.over else _import_published(arguments)


def _import_published(arguments: Namespace) -> tuple[Any, str]:
    """Saves a published MANIQA or ViT as a model folder."""
    folder = arguments.output
    files.check_outputs([Path(folder, "weights.safetensors")], [arguments.weights])
    scale_assumed = arguments.scale is None
    scale = MANIQA.scale if scale_assumed else arguments.scale
    if not math.isfinite(scale):
        raise InputError(f"--scale must be a number, not {scale}")
    # To name a source here is to ask for its download.
    model, params = import_weights(local_file(arguments.weights, download=True), scale, arguments.vit_heads)
    save_model(folder, model.clone(dctt=arguments.dctt), params)

    kind = "backbone" if is_backbone_only(params) else "maniqa"
    count = sum(leaf.size for leaf in jax.tree.leaves(params))
    document = {"model": folder, "kind": kind, "parameters": count}
    text = f"Wrote {folder}: {kind}, {count:,} parameters"
    if kind == "backbone":  # it has no SSTB to scale
        return document, text
    if scale_assumed:
        text += f"\nAssumed --scale {scale}, as for this paper, KonIQ and KADID; PIPAL's weights need 0.13"
    return document | {"scale": scale, "scale_assumed": scale_assumed}, text


def _save_difference(arguments: Namespace) -> tuple[Any, str]:
    """Saves a trained model again, without the tensors that equal those of the backbone `--over`."""
    if arguments.scale is not None or arguments.vit_heads or arguments.dctt:
        raise InputError("--over takes a workdir or model folder, which has its own scale, heads and DCTT")
    source = model_folder(arguments.weights)
    target = Path(arguments.output, "weights.safetensors")
    files.check_outputs([target], [source / target.name])
    model, params = load_model(source, download=True)
    save_model(arguments.output, model, params, over=arguments.over)
    size = target.stat().st_size
    document = {"model": arguments.output, "kind": "difference", "bytes": size}
    return document, f"Wrote {arguments.output}: {size / 1e6:.1f} MB over {arguments.over}"
