"""Seeded weights in the published layouts."""

import json
import runpy

import numpy as np


def reference(shared, name):
    """The description, state dict and input behind the published network's outputs."""
    recipe = runpy.run_path(str(shared / "maniqa" / "recipe.py"))
    case = json.loads((shared / "maniqa" / f"{name}.json").read_text())
    state = {key: recipe["weight"](key, shape, case["seed"]) for key, shape in case["parameters"].items()}
    state |= {key: np.zeros(shape, np.int64) for key, shape in case["buffers"].items()}
    return case, state, recipe["image"](case["config"]["image_size"], case["seed"])


def timm_backbone(width=16, heads=2, side=4):
    shapes = {"cls_token": (1, 1, width), "pos_embed": (1, side**2 + 1, width)}
    layers = {"patch_embed.proj": (width, 3, 8, 8), "norm": (width,), "head": (1000, width)}
    block = {
        "norm1": (width,),
        "attn.qkv": (3 * width, width),
        "attn.proj": (width, width),
        "norm2": (width,),
        "mlp.fc1": (2 * width, width),
        "mlp.fc2": (width, 2 * width),
    }
    layers |= {f"blocks.{i}.{name}": shape for i in range(12) for name, shape in block.items()}
    for name, shape in layers.items():
        shapes |= {f"{name}.weight": shape, f"{name}.bias": shape[:1]}
    rng = np.random.default_rng(0)
    return {name: 0.1 * rng.standard_normal(shape, np.float32) for name, shape in shapes.items()}


def as_augreg(timm, heads=2):
    """The layout of google-research/vision_transformer."""
    width = timm["cls_token"].shape[-1]
    out = {"cls": timm["cls_token"], "Transformer/posembed_input/pos_embedding": timm["pos_embed"]}

    def put(theirs, ours, reshape=np.transpose, weight="kernel"):
        out.update(
            {f"{theirs}/{weight}": reshape(timm[f"{ours}.weight"]), f"{theirs}/bias": timm[f"{ours}.bias"]}
        )

    put("embedding", "patch_embed.proj", lambda w: w.transpose(2, 3, 1, 0))
    put("head", "head")
    put("Transformer/encoder_norm", "norm", weight="scale")
    for i in range(12):
        block, attention = (
            f"Transformer/encoderblock_{i}",
            f"Transformer/encoderblock_{i}/MultiHeadDotProductAttention_1",
        )
        for n in (0, 1):
            put(f"{block}/LayerNorm_{2 * n}", f"blocks.{i}.norm{n + 1}", weight="scale")
            put(f"{block}/MlpBlock_3/Dense_{n}", f"blocks.{i}.mlp.fc{n + 1}")
        put(f"{attention}/out", f"blocks.{i}.attn.proj", lambda w: w.T.reshape(heads, -1, width))
        weights, biases = (np.split(timm[f"blocks.{i}.attn.qkv.{part}"], 3) for part in ("weight", "bias"))
        for name, weight, bias in zip(("query", "key", "value"), weights, biases):
            out[f"{attention}/{name}/kernel"] = weight.T.reshape(width, heads, -1)
            out[f"{attention}/{name}/bias"] = bias.reshape(heads, -1)
    return out
