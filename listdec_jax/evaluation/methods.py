"""The methods in the three papers' tables, each as changes to a config for the CNN with DCTT and RCPL."""

from typing import Any

_UNTRAINED = ("random", "first", "piqe", "niqe", "brisque", "default", "monitor")
_KANG = {"dctt": False, "loss.rcpl": False, "loss.regression": "l1"}  # the CNN that all three start from
_LUMA = _KANG | {"cnn.channels": "y"}
_NUD = _LUMA | {
    "cnn.normalisation": "patch",
    "cnn.hidden": 400,
    "label.metric": "ssim",
    "label.reference": "intact",
}
_MANIQA = {"model": "maniqa", "label.patch": 32}

METHODS: dict[str, dict[str, Any]] = {
    **{name: {"eval.scorer": name} for name in _UNTRAINED},
    # Zhang et al. 2024
    "maniqa_pretrained": {"eval.scorer": ""},  # a sweep config names the converted weights
    "cnn": _KANG,
    "cnn_dctt": _KANG | {"dctt": True},
    "cnn_rcpl": {"dctt": False},
    "cnn_dctt_rcpl": {},
    **{f"cnn_alpha{alpha}": {"loss.alpha": alpha} for alpha in (0.0, 0.2, 0.8, 1.0)},
    **{f"cnn_patch{size}": {"cnn.window": size} for size in (32, 128)},
    "maniqa": _MANIQA | {"dctt": False, "loss.rcpl": False},
    "maniqa_dctt": _MANIQA | {"loss.rcpl": False},
    "maniqa_rcpl": _MANIQA | {"dctt": False},
    "maniqa_dctt_rcpl": _MANIQA,
    **{f"maniqa_alpha{alpha}": _MANIQA | {"loss.alpha": alpha} for alpha in (0.2, 1.0)},
    # Zhang et al. 2023
    "cnn_nl": _KANG | {"cnn.normalisation": "nl"},
    "cnn_y": _LUMA,
    "cnn_y_nl": _LUMA | {"cnn.normalisation": "nl"},
    # Guichemerre et al. 2023
    "cnn_global": _NUD | {"cnn.window": 32, "label.scope": "image", "label.reference": "original"},
    "cnn_nud32": _NUD | {"cnn.window": 32},
    "cnn_nud64": _NUD,
    # Ours
    "maniqa_offset": _MANIQA | {"maniqa.window_offset": 4},
}
