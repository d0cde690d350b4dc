"""Estimates how long a job takes, from its arithmetic at an assumed share of the chip's peak rate."""

import functools
import timeit
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from listdec_jax.candidates.flips import PAPER_POSITIONS, SHORT_LIST_POSITIONS
from listdec_jax.corpora.catalogue import CorpusClip
from listdec_jax.experiment.planning import steps
from listdec_jax.experiment.planning.chips import chip_of
from listdec_jax.experiment.planning.flops import count_flops
from listdec_jax.scoring.batching import settled
from listdec_jax.training.tasks import make_task
from listdec_jax.video.clip import Clip
from tfds_builders.sources import find_clips

_SHARE_OF_PEAK = 0.25
_DISTINCT_SHARE = 0.5  # of a list's windows; measured: 0.39 to 0.54 at 1920x1024
_SAMPLED_WINDOWS = 1000  # to judge a list of 11 candidates, and its short list of 4
_FEWEST_CLIPS = 20  # with fewer training clips, the estimate carries a warning
_PAPER_QP = 37  # picks among a clip's encodings, which all have one size


def estimate(config: ConfigDict, devices: Sequence[Any] | None = None) -> dict[str, Any]:
    """Estimates the time of a job's training and evaluation, without compiling it.

    Args:
      config: The job.
      devices: The devices that would run it; by default this host's, whose peak rate is measured.

    Returns:
      A JSON document with `step_flops`, `step_seconds`, `training_seconds` and `evaluation_seconds`.
      `basis` says what they assume, `measured` is false, and `warnings` lists what looks wrong in the job.
    """
    devices = devices or jax.local_devices()
    dtype = make_task(config, devices[0]).dtype
    if devices[0].platform == "tpu":  # in training, it rounds float32 operands too
        dtype = "bfloat16"

    # A step's jaxpr is the work of one device.
    step_flops = count_flops(steps.training_step(config, devices).jaxpr)
    step_seconds = step_flops / (_SHARE_OF_PEAK * _peak_rate(devices[0], dtype))

    scoring = steps.scoring(config, devices)
    _, batch = scoring.arguments
    window_flops = count_flops(scoring.jaxpr) / batch[0].shape[0]
    clips = find_clips(config.data.sources, _PAPER_QP, config.data.seed, config.data.skip)
    evaluation_flops = _test_windows(config, clips.get(config.eval.split, [])) * window_flops
    scoring_rate = _peak_rate(devices[0], settled(config.eval.precision, devices[0]))

    return {
        "measured": False,
        "basis": f"matrix products alone, at {_SHARE_OF_PEAK:.0%} of the peak rate",
        "step_flops": step_flops * len(devices),
        "step_seconds": step_seconds,
        "training_seconds": step_seconds * config.train.steps,
        "evaluation_seconds": evaluation_flops / (_SHARE_OF_PEAK * scoring_rate),
        "warnings": _warnings(clips.get("train", [])),
    }


@functools.cache
def _peak_rate(device: Any, dtype: str) -> float:
    """Gives a device's operations a second in matrix products. One that is at hand is timed."""
    if device not in jax.local_devices():
        return chip_of(device).rate(dtype)
    side = 1024 if device.platform == "cpu" else 8192
    matrix = jax.device_put(np.ones((side, side), jnp.dtype(dtype)), device)
    precision = "highest" if dtype == "float32" else None
    square = jax.jit(lambda x: jnp.matmul(x, x, precision=precision, preferred_element_type=jnp.float32))
    seconds = min(timeit.repeat(lambda: square(matrix).block_until_ready(), number=1, repeat=4))
    return 2 * side**3 / seconds


def _test_windows(config: ConfigDict, clips: list[Clip]) -> float:
    """Estimates how many windows the whole evaluation scores."""

    def windows_per_list(clip: Clip) -> float:
        per_frame = steps.inputs_per_frame(_test_shape(config, clip), config)
        count = _DISTINCT_SHARE * _list_length(config) * per_frame
        if config.eval.budget:  # each candidate is compared about once
            return min(count, config.eval.budget * _list_length(config))
        return min(count, _SAMPLED_WINDOWS) if config.eval.sampled else count

    test = config.data.test
    return len(test.sets) * test.lists_per_clip * sum(map(windows_per_list, clips))


def _test_shape(config: ConfigDict, clip: Clip) -> tuple[int, int]:
    """Returns the height and width of a clip's frames, as the test sets crop them."""
    # An estimate must not start a download, so a corpus clip's shape comes from the catalogue.
    if isinstance(clip, CorpusClip):
        height, width = clip.shape
    else:
        height, width = next(clip.frames(config.data.size, config.data.pixel_format)).shape
    crop = config.data.test.crop or config.data.crop
    if not crop:
        return height, width
    crop_width, crop_height = map(int, crop.split("x"))
    return min(height, crop_height), min(width, crop_width)


def _list_length(config: ConfigDict) -> int:
    """Counts the candidates in a test list: the damaged ones, and the intact one."""
    if config.eval.short_lists:
        return len(SHORT_LIST_POSITIONS) + 1
    if config.data.test.flips == "paper":
        return len(PAPER_POSITIONS) + 1
    return config.data.test.candidates + 1


def _warnings(training_clips: list[Clip]) -> list[str]:
    if len(training_clips) >= _FEWEST_CLIPS:
        return []
    count = len(training_clips)
    return [
        f"{count} training clips are too few to learn from; give at least {_FEWEST_CLIPS} in data.sources"
    ]
