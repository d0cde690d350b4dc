"""How long a job may take: its arithmetic, at an assumed share of the chip's peak rate."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from listdec_jax.corpora.catalogue import CorpusClip
from listdec_jax.experiment.planning import steps
from listdec_jax.experiment.planning.chips import chip_of
from listdec_jax.experiment.planning.flops import count_flops
from listdec_jax.training.task import make_task
from listdec_jax.video.clip import Clip
from tfds_builders.sources import find_clips

_SHARE_OF_PEAK = 0.25
_DISTINCT = 0.5  # the share of a list's windows that are; measured: 0.39 to 0.54 at 1920x1024
_SAMPLED_WINDOWS = 1000  # to judge a list of 11 and its list of 4
_FEWEST_CLIPS = 20


def estimate(config: ConfigDict, devices: Sequence[Any] | None = None) -> dict[str, Any]:
    """Estimated seconds of training and of evaluation on `devices`, or else on this host's."""
    devices = devices or jax.local_devices()
    chip, on_a_tpu = chip_of(devices[0]), devices[0].platform == "tpu"
    dtype = getattr(make_task(config, devices[0]).model, "dtype", "float32")
    # In training, a TPU rounds float32 operands too.
    training_rate = chip.rate("bfloat16" if on_a_tpu else dtype)
    scoring_rate = chip.rate(config.eval.precision)

    # A step's jaxpr is the work of one device.
    step_flops = count_flops(steps.training_step(config, devices).jaxpr)
    scoring = steps.scoring(config, devices)
    window_flops = count_flops(scoring.jaxpr) / scoring.arguments[1][0].shape[0]
    clips = find_clips(config.data.sources, 37, config.data.seed, config.data.skip)
    windows = _test_windows(config, clips.get(config.eval.split, []))
    step_seconds = step_flops / (_SHARE_OF_PEAK * training_rate)
    count = len(clips.get("train", []))
    too_few = f"{count} training clips are too few to learn from; give at least {_FEWEST_CLIPS}"
    return {
        "measured": False,
        "basis": f"matrix products alone, at {_SHARE_OF_PEAK:.0%} of the peak rate",
        "step_flops": step_flops * len(devices),
        "step_seconds": step_seconds,
        "training_seconds": step_seconds * config.train.steps,
        "evaluation_seconds": windows * window_flops / (_SHARE_OF_PEAK * scoring_rate),
        "warnings": [too_few] if count < _FEWEST_CLIPS else [],
    }


def _test_windows(config: ConfigDict, clips: list[Clip]) -> float:
    test, crop = config.data.test, config.data.test.crop or config.data.crop
    largest = [int(side) for side in reversed(crop.split("x"))] if crop else np.inf
    # An estimate must not start a download.
    whole = (c.shape if isinstance(c, CorpusClip) else next(c.frames(config.data.size)).shape for c in clips)
    shapes = (np.minimum(shape, largest).astype(int) for shape in whole)
    members = 4 if config.eval.short_lists else 11 if test.flips == "paper" else test.candidates + 1
    windows = [_DISTINCT * members * steps.windows_in(tuple(shape), config) for shape in shapes]
    if config.eval.sampled:
        windows = [min(count, _SAMPLED_WINDOWS) for count in windows]
    return len(test.sets) * test.lists_per_clip * sum(windows)
