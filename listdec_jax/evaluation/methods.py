"""The methods in the three papers' tables, each as changes to a config for the CNN with DCTT and RCPL."""

from typing import Any

_PLAIN = {"dctt": False, "loss.rcpl": False, "loss.regression": "l1"}
_GREY = _PLAIN | {"cnn.channels": "y"}
_GUICHEMERRE = _GREY | {
    "cnn.normalisation": "patch",
    "cnn.hidden": 400,
    "label.metric": "ssim",
    "label.reference": "intact",
}
_MANIQA = {"model": "maniqa", "label.patch": 32}

METHODS: dict[str, dict[str, Any]] = {
    **{
        name: {"eval.scorer": name}
        for name in ("random", "first", "piqe", "niqe", "brisque", "default", "monitor")
    },
    "maniqa_pretrained": {"eval.scorer": ""},  # a sweep config names the converted weights
    "cnn": _PLAIN,
    "cnn_nl": _PLAIN | {"cnn.normalisation": "nl"},
    "cnn_dctt": _PLAIN | {"dctt": True},
    "cnn_rcpl": {"dctt": False},
    "cnn_dctt_rcpl": {},
    **{f"cnn_alpha{alpha}": {"loss.alpha": alpha} for alpha in (0.0, 0.2, 0.8, 1.0)},
    **{f"cnn_patch{size}": {"cnn.window": size} for size in (32, 128)},
    "cnn_y": _GREY,
    "cnn_y_nl": _GREY | {"cnn.normalisation": "nl"},
    "cnn_global": _GUICHEMERRE | {"cnn.window": 32, "label.scope": "image", "label.reference": "original"},
    "cnn_nud32": _GUICHEMERRE | {"cnn.window": 32},
    "cnn_nud64": _GUICHEMERRE,
    "maniqa": _MANIQA | {"dctt": False, "loss.rcpl": False},
    "maniqa_dctt": _MANIQA | {"loss.rcpl": False},
    "maniqa_rcpl": _MANIQA | {"dctt": False},
    "maniqa_dctt_rcpl": _MANIQA,
    **{f"maniqa_alpha{alpha}": _MANIQA | {"loss.alpha": alpha} for alpha in (0.2, 1.0)},
}
