"""`listdec convert`: turns published weights into a model folder, and a model into other forms."""

import contextlib
import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

import jax

from listdec_jax.commands import flags
from listdec_jax.errors import InputError
from listdec_jax.models.maniqa import MANIQA
from listdec_jax.scoring.load import model_folder
from listdec_jax.storage import files
from listdec_jax.weights.download import local_file
from listdec_jax.weights.export_weights import STATE_DICT_ENDINGS, save_state_dict
from listdec_jax.weights.import_weights import import_weights
from listdec_jax.weights.saved import load_model, save_model
from listdec_jax.weights.shapes import is_backbone_only
from listdec_jax.weights.shipped import SHIPPED, find_model


def add_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "weights", metavar="WEIGHTS", help="a safetensors, PyTorch or NumPy file, hf:OWNER/NAME, or a workdir"
    )
    add(
        "-o",
        "--output",
        required=True,
        metavar="MODEL_DIR",
        help="or a .pt or .safetensors file, for a trained MANIQA as PyTorch's state dict",
    )
    add("--scale", type=float, help="of the SSTB, which weights do not record (default: 0.8)")
    add("--vit-heads", type=int, help="default: as its config.json says, or one for each 64 channels")
    add(
        "--input-range",
        type=_range,
        metavar="LOW,HIGH",
        help="of the pixels that the PyTorch network takes (default: -1,1)",
    )
    add("--dctt", action="store_true", help="the weights were trained with DCTT")
    add("--over", metavar="hf:OWNER/NAME", help="save a trained model as what differs from this backbone")
    flags.add_trust(parser)


def _range(text: str) -> tuple[float, float]:
    with contextlib.suppress(ValueError):
        low, high = map(float, text.split(","))
        if -math.inf < low < high < math.inf:
            return low, high
    raise ArgumentTypeError(f"takes the values of black and white, such as 0,1, not {text}")


def run(arguments: Namespace) -> tuple[Any, str]:
    if arguments.over:
        return _save_difference(arguments)
    source = arguments.weights
    is_ours = source in SHIPPED or (Path(source).is_dir() and find_model(source))
    return _save_state_dict(arguments) if is_ours else _import_published(arguments)


def _import_published(arguments: Namespace) -> tuple[Any, str]:
    """Saves a published MANIQA or ViT as a model folder."""
    folder = arguments.output
    files.check_outputs([Path(folder, "weights.safetensors")], [arguments.weights])
    scale_assumed = arguments.scale is None
    scale = MANIQA.scale if scale_assumed else arguments.scale
    if not math.isfinite(scale):
        raise InputError(f"--scale must be a number, not {scale}")
    # To name a source here is to ask for its download.
    model, params = import_weights(
        local_file(arguments.weights, download=True), scale, arguments.vit_heads, arguments.input_range
    )
    save_model(folder, model.clone(dctt=arguments.dctt), params)

    kind = "backbone" if is_backbone_only(params) else "maniqa"
    count = sum(leaf.size for leaf in jax.tree.leaves(params))
    document = {"model": folder, "kind": kind, "parameters": count}
    text = f"Wrote {folder}: {kind}, {count:,} parameters"
    if kind == "backbone":  # it has no SSTB to scale
        return document, text
    if scale_assumed:
        text += f"\nAssumed --scale {scale}, as for this paper, KonIQ and KADID; PIPAL's weights need 0.13"
    document |= {"scale": scale, "scale_assumed": scale_assumed}
    return document | _stated_range(arguments), text


def _stated_range(arguments: Namespace) -> dict[str, Any]:
    return {
        "input_range": arguments.input_range or (-1.0, 1.0),
        "input_range_assumed": not arguments.input_range,
    }


def _save_state_dict(arguments: Namespace) -> tuple[Any, str]:
    """Saves a trained MANIQA for the published PyTorch network."""
    target = Path(arguments.output)
    if target.suffix not in STATE_DICT_ENDINGS:
        endings = ", ".join(STATE_DICT_ENDINGS)
        raise InputError(
            f"{arguments.weights} is a model of ours; name a state dict to write ({endings}), or give --over"
        )
    if arguments.scale is not None or arguments.vit_heads or arguments.dctt:
        raise InputError(f"{arguments.weights} has its own scale, heads and DCTT")
    source = model_folder(arguments.weights)
    files.check_outputs([target], [source / "weights.safetensors"])
    model: Any
    model, params = load_model(source, network=arguments.network, trust=arguments.trust, download=True)
    stated = _stated_range(arguments)
    save_state_dict(target, model, params, stated["input_range"])

    low, high = stated["input_range"]
    network = (
        f"embed_dim={model.width}, dim_mlp={model.swin_mlp}, img_size={model.window}, "
        f"patch_size={model.patch}, window_size={model.swin_window}, num_heads={[model.swin_heads] * 2}, "
        f"num_tab={model.tabs}, scale={model.scale}"
    )
    notes = [
        f"Wrote {target}, for pixels from {low:g} to {high:g} (--input-range).",
        f"Build the network with {network}.",
    ]
    if model.vit_epsilon != MANIQA.vit_epsilon:
        notes.append(f"Set the eps of its ViT's LayerNorms to {model.vit_epsilon}, as in its backbone.")
    if model.dctt or model.window_offset:
        notes.append(f"Cut its windows as in training: dctt={model.dctt}, offset={model.window_offset}.")
    return {"model": str(target), "kind": "state_dict", **stated}, "\n".join(notes)


def _save_difference(arguments: Namespace) -> tuple[Any, str]:
    """Saves a trained model again, without the tensors that equal those of the backbone `--over`."""
    if arguments.scale is not None or arguments.vit_heads or arguments.dctt:
        raise InputError("--over takes a workdir or model folder, which has its own scale, heads and DCTT")
    source = model_folder(arguments.weights)
    target = Path(arguments.output, "weights.safetensors")
    files.check_outputs([target], [source / target.name])
    model, params = load_model(source, network=arguments.network, trust=arguments.trust, download=True)
    save_model(arguments.output, model, params, over=arguments.over)
    size = target.stat().st_size
    document = {"model": arguments.output, "kind": "difference", "bytes": size}
    return document, f"Wrote {arguments.output}: {size / 1e6:.1f} MB over {arguments.over}"
