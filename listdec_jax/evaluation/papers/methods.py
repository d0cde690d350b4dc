"""The methods and the tests of the three papers, each as changes to a config."""

from typing import Any

from ml_collections import ConfigDict

from listdec_jax.candidates.flips import SHORT_LIST_POSITIONS

Changes = dict[str, Any]  # new values by dotted config key

# Guichemerre et al. write 448x360. Their code scales to this size, which windows of 64 cover exactly.
_NUD_FRAME = "448x320"

TESTS: dict[str, Changes] = {
    "zhang": {"data.test.flips": SHORT_LIST_POSITIONS},
    # The last flip makes the fifth candidate.
    "guichemerre": {"data.test.rescale": _NUD_FRAME, "data.test.flips": (0.3, 0.4, 0.7, 0.9)},
    "guichemerre_channel": {
        "data.test.rescale": _NUD_FRAME,
        "data.test.flips": "channel",
        "data.test.candidates": 3,
    },
}
# The names by which `Sweep.flips` chooses among those tests.
FLIPS_OF_TEST = {"zhang": "paper", "guichemerre": "random", "guichemerre_channel": "channel"}


def is_test(config: ConfigDict, test: str, set_name: str) -> bool:
    """Tells whether a config evaluates as one of the `TESTS` does, on this set."""
    lists = config.data.test
    if tuple(lists.sets) != (set_name,) or lists.codec != "hevc":
        return False
    if test == "zhang" and lists.flips == "paper":
        return True  # the short form of those lists is the test's
    return all(config[key] == value for key, value in TESTS[test].items())


def _windows_of(side: int) -> Changes:
    """Gives a CNN windows that do not overlap, in training and in scoring."""
    return {"cnn.window": side, "cnn.stride": side, "train.window_spacing": side}


_UNTRAINED = ("random", "first", "piqe", "niqe", "brisque", "default", "monitor")
# The CNN of Kang et al. 2014, from which all three papers start.
_KANG = {"cnn.stride": 64, "train.window_spacing": 64, "loss.regression": "l1"}
_PLAIN = _KANG | {"dctt": False, "loss.rcpl": False}
_LUMA = _PLAIN | {"cnn.channels": "y"}
_NUD = _LUMA | {
    "data.train.rescale": _NUD_FRAME,
    "data.train.flips": "random",
    "cnn.normalisation": "patch",
    "cnn.pooling": "max",
    "cnn.hidden": 400,
    "cnn.dropout": 0.0,
    "label.metric": "ssim",
    "label.reference": "intact",
}
_MANIQA = {"model": "maniqa", "label.patch": 32}
SHORT_RECIPE = {
    "cnn.channels": "y",
    "cnn.hidden": 400,
    "cnn.dropout": 0.0,
    "cnn.stride": 64,
    "cnn.window_offset": 4,
    "label.reference": "intact",
    "loss.alpha": 0.2,
    "train.window_spacing": 64,
    "train.damaged_share": 1.0,
    "train.draw_by_difference": True,
    "train.transpose": True,
}

METHODS: dict[str, Changes] = {
    **{name: {"eval.scorer": name} for name in _UNTRAINED},
    # Zhang et al. 2024
    "maniqa_pretrained": {"eval.scorer": ""},  # a sweep config names the converted weights
    "cnn": _PLAIN,
    "cnn_dctt": _PLAIN | {"dctt": True},
    "cnn_rcpl": _KANG | {"dctt": False},
    "cnn_dctt_rcpl": _KANG,
    **{f"cnn_alpha{alpha}": _KANG | {"loss.alpha": alpha} for alpha in (0.0, 0.2, 0.8, 1.0)},
    **{f"cnn_patch{side}": _KANG | _windows_of(side) for side in (32, 128)},
    "maniqa": _MANIQA | {"dctt": False, "loss.rcpl": False},
    "maniqa_dctt": _MANIQA | {"loss.rcpl": False},
    "maniqa_rcpl": _MANIQA | {"dctt": False},
    "maniqa_dctt_rcpl": _MANIQA,
    **{f"maniqa_alpha{alpha}": _MANIQA | {"loss.alpha": alpha} for alpha in (0.2, 1.0)},
    # Zhang et al. 2023
    "cnn_nl": _PLAIN | {"cnn.normalisation": "nl"},
    "cnn_y": _LUMA,
    "cnn_y_nl": _LUMA | {"cnn.normalisation": "nl"},
    # Guichemerre et al. 2023
    "cnn_global": _NUD | _windows_of(32) | {"label.scope": "image"},
    "cnn_nud32": _NUD | _windows_of(32),
    "cnn_nud64": _NUD | _windows_of(64),
    # Ours
    "cnn_short": SHORT_RECIPE,
    "maniqa_offset": _MANIQA | {"maniqa.window_offset": 4},
}
NUD_METHODS = ("cnn_global", "cnn_nud32", "cnn_nud64")

# The windows that each network saw in its published training. The epochs of Zhang et al. are their code's.
NUD_WINDOWS = 50 * 73_545
_MANIQA_EPOCH = 664_000  # 80% of 830,000 super-patches
CNN_PIXELS = 100 * 54 * 11 * 1920 * 1024 * 6 // 10  # 100 epochs of 60% of 54 lists of 11


def published_windows(method: str, config: ConfigDict) -> int | None:
    """Counts the windows of a method's published training. Returns None if no paper has trained it."""
    if method not in METHODS or config.eval.scorer or method in ("cnn_short", "maniqa_offset"):
        return None
    if method in NUD_METHODS:
        return NUD_WINDOWS
    if config.model == "maniqa":
        return _MANIQA_EPOCH * (20 if config.loss.rcpl else 30)
    return CNN_PIXELS // config.cnn.window**2
