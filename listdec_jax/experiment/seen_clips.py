"""Finds, by their content, the test clips that a model was trained on."""

import itertools
from collections.abc import Sequence
from typing import Any

from listdec_jax.experiment.datasets import Dataset
from listdec_jax.video.likeness import look_alike
from tfds_builders.codings import Coding
from tfds_builders.copies import thumbnails
from tfds_builders.recipe import clip_digest
from tfds_builders.sources import GeneratedClip, chosen_clips

# By split and name, each clip's "digest" and the "thumbnails" of its first frames.
Clips = dict[str, dict[str, dict[str, Any]]]

_FRAMES = 4  # of each clip; enough to notice a copy that begins a few frames later


def clips_of(datasets: Sequence[Dataset]) -> Clips:
    """Describes the clips from which these datasets are built."""
    found: Clips = {}
    for dataset in datasets:
        settings = dataset.settings
        coding = Coding.named(dataset.name)
        for split, clips in chosen_clips(dataset.sources, coding.qp, settings).items():
            for clip in clips:
                if isinstance(clip, GeneratedClip):
                    continue
                # A corpus need not be on the disk once its datasets are built. Its digests then have to do.
                found.setdefault(split, {})[clip.name] = {
                    "digest": clip_digest(clip, coding.qp, settings),
                    "thumbnails": thumbnails(clip, _FRAMES, settings.size, settings.pixel_format),
                }
    return found


def seen_clips(trained: Clips, tested: Clips) -> list[dict[str, str]]:
    """Pairs each tested clip that the training has seen with its twin there.

    The validation clips choose the weights, so they count as seen, unless they are what is tested.
    """
    seen = {}
    for split, clips in tested.items():
        known = trained.get("train", {}) | ({} if split == "validation" else trained.get("validation", {}))
        for (name, clip), (twin, other) in itertools.product(clips.items(), known.items()):
            if clip["digest"] == other["digest"] or look_alike(clip["thumbnails"], other["thumbnails"]):
                seen[name] = twin
    return [{"tested": name, "trained_on": twin} for name, twin in seen.items()]
