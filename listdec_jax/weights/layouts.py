"""Translates the ViT layouts of AugReg (Google's Flax checkpoints) and of transformers to timm's."""

import re

import numpy as np

Tensors = dict[str, np.ndarray]

# Each table turns their names into timm's, and is applied in order.
_FROM_AUGREG = {
    r"^(opt/target/|params/)?(Transformer/)?": "",
    r"encoderblock_": "blocks/",
    r"LayerNorm_0": "norm1",
    r"LayerNorm_2": "norm2",
    r"MlpBlock_3/Dense_0": "mlp/fc1",
    r"MlpBlock_3/Dense_1": "mlp/fc2",
    r"MultiHeadDotProductAttention_1": "attn",
    r"attn/out": "attn/proj",
    r"^embedding": "patch_embed/proj",
    r"^cls$": "cls_token",
    r"posembed_input/pos_embedding": "pos_embed",
    r"encoder_norm": "norm",
    r"pre_logits": "head/pre_logits",
    r"(kernel|scale)$": "weight",
    r"/": ".",
}
_FROM_TRANSFORMERS = {
    r"^vit\.": "",
    r"^(encoder\.layer|layers)": "blocks",
    # The names of transformers 5.
    r"attention\.q_proj": "attn.query",
    r"attention\.k_proj": "attn.key",
    r"attention\.v_proj": "attn.value",
    r"attention\.o_proj": "attn.proj",
    r"layernorm_before": "norm1",
    r"layernorm_after": "norm2",
    r"attention\.attention": "attn",
    r"attention\.output\.dense": "attn.proj",
    r"intermediate\.dense": "mlp.fc1",
    r"output\.dense": "mlp.fc2",
    r"embeddings\.patch_embeddings\.projection": "patch_embed.proj",
    r"embeddings\.cls_token": "cls_token",
    r"embeddings\.position_embeddings": "pos_embed",
    r"^layernorm": "norm",
    r"^(classifier|pooler|embeddings\.mask_token)": r"head.\1",
}


def as_timm(tensors: Tensors) -> Tensors:
    """Gives the tensors timm's names and shapes. Those of any other layout are returned as they are."""
    tensors = _unwrapped(tensors)
    if is_augreg(tensors):
        renamed = {rename(name, _FROM_AUGREG): _as_pytorch(name, tensor) for name, tensor in tensors.items()}
        return _join_qkv(renamed)
    if any("encoder.layer." in name or "layernorm_before" in name for name in tensors):
        return _join_qkv({rename(name, _FROM_TRANSFORMERS): tensor for name, tensor in tensors.items()})
    return tensors


def _unwrapped(tensors: Tensors) -> Tensors:
    """Drops the prefixes of `torch.compile`, of DataParallel, and of a module that holds the network."""
    tensors = {re.sub(r"(?<![^.])(_orig_mod|module)\.", "", name): tensor for name, tensor in tensors.items()}
    # In a whole MANIQA, "vit." is part of the names.
    own_start = (
        r"(?:vit\.)?cls_token"
        if any("tablock" in name for name in tensors)
        else r"(?:vit\.embeddings\.|embeddings\.)?cls_token"
    )
    prefixes = [match[1] for name in tensors if (match := re.fullmatch(rf"(.*?){own_start}", name))]
    if len(prefixes) != 1:
        return tensors
    return {name.removeprefix(prefixes[0]): tensor for name, tensor in tensors.items()}


def is_augreg(tensors: Tensors) -> bool:
    return any("encoderblock_" in name for name in tensors)


def rename(name: str, table: dict[str, str]) -> str:
    """Applies each of the table's regular-expression substitutions in turn."""
    for pattern, replacement in table.items():
        name = re.sub(pattern, replacement, name)
    return name


def _as_pytorch(name: str, tensor: np.ndarray) -> np.ndarray:
    """Converts a tensor from Flax, which puts outputs last and gives the heads an axis of their own."""
    if not name.endswith("kernel"):
        return tensor.ravel() if name.endswith("bias") else tensor
    if tensor.ndim == 4:
        return tensor.transpose(3, 2, 0, 1)
    if "/out/" in name:  # the heads are among its inputs
        return tensor.reshape(-1, tensor.shape[-1]).T
    return tensor.reshape(len(tensor), -1).T


def _join_qkv(tensors: Tensors) -> Tensors:
    """Joins query, key and value into one tensor. Any that do not fit stay, and are reported later."""
    queries = [name for name in tensors if ".query." in name]
    for name in queries:
        parts = [name.replace("query", part) for part in ("query", "key", "value")]
        if all(part in tensors and tensors[part].shape == tensors[name].shape for part in parts):
            tensors[name.replace("query", "qkv")] = np.concatenate([tensors.pop(part) for part in parts])
    return tensors
