"""Turns a clip's replayed lists into the examples of `listdec_benchmark`."""

import itertools
from collections.abc import Iterator

from listdec_jax.bitstream import annexb
from listdec_jax.corpora.manifest import entries
from listdec_jax.video.frame import Frame
from tfds_builders.features import planes
from tfds_builders.listdec_benchmark.replay import replay
from tfds_builders.parallel import Example
from tfds_builders.simulate import Job


def examples(config: str, job: Job) -> Iterator[Example]:
    """Yields those of a clip's lists that come out as the manifest says, keyed by their numbers."""
    of_clip = {
        number: entry for number, entry in enumerate(entries(config)) if entry.stream.clip == job.clip.name
    }
    for number, replayed in zip(of_clip, replay(job.clip, list(of_clip.values())), strict=True):
        entry, original, previous, (intact, *wrong), target = replayed
        if replayed.digest != entry.digest:
            continue
        blank = Frame.blank(*original.shape)
        candidates = [
            {
                **planes(candidate.frame or blank),
                "packet": candidate.packet,
                "decodable": candidate.frame is not None,
                "equals_intact": candidate.frame == intact.frame,
                "passes_validation": member in entry.passed,
            }
            for member, candidate in enumerate(wrong, 1)
        ]
        example = {
            "number": number,
            "source": entry.stream.clip,
            "frame_number": entry.stream.start + entry.picture,
            "codec": entry.stream.codec,
            "qp": entry.stream.qp,
            "intra": entry.intra,
            "original": planes(original),
            "previous": planes(previous or blank),
            "has_previous": previous is not None,
            "intact": {**planes(intact.frame or blank), "packet": intact.packet},
            "candidates": candidates,
            # The empty unit leaves a start code for the packet to follow.
            "stream_before": annexb.join(itertools.chain(*target.references, target.before, [b""])),
            "stream_after": annexb.join(target.after),
        }
        yield number, example
