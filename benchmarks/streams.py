"""Validation and the shipped scorer on other encoders' streams, with any picture hashes taken out.

    python -m benchmarks.streams STREAM...

In each of the first pictures, the longest slice gets the paper's ten flips, and ten at random.
"""

import collections
import itertools
import sys
from pathlib import Path

import numpy as np

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import HEVC, detect_codec
from listdec_jax.decoding.sandbox import Sandbox
from listdec_jax.decoding.validation import validate
from listdec_jax.repair.select import previous_picture
from listdec_jax.tables import markdown
from listdec_jax.video.containers import read_units
from tfds_builders.damage import Target

PICTURES = 5


def first_wins(scores: np.ndarray) -> bool:
    return bool((scores[0] > scores[1:]).all())


def measure(path: Path, rng: np.random.Generator) -> collections.Counter:
    codec, scorer = detect_codec(read_units(path)), ld.load_scorer("default")
    units = (unit for unit in read_units(path) if codec != HEVC or codec.nal_type(unit) != 40)
    counts: collections.Counter = collections.Counter()
    with Sandbox(codec) as sandbox:
        for picture in itertools.islice(annexb.pictures(units, codec), PICTURES):
            if intact := (target := Target(sandbox, picture)).intact:
                paper, random = (target.wrong_candidates(flips, 10, rng) for flips in ("paper", "random"))
                wrong = [candidate for candidate in paper if candidate.frame and candidate.frame != intact]
                harmful = [candidate for candidate in random if candidate.frame != intact]
                pictures = [picture, *([*target.before, c.packet, *target.after] for c in wrong + harmful)]
                kept = validate(sandbox, pictures, target.before + target.after).survivors
                frames = [intact, *filter(None, (candidate.frame for candidate in wrong))]
                valid = [frame for index, frame in enumerate(frames) if index in kept]
                previous = previous_picture(sandbox, picture, intact)
                counts["lists"] += 1
                counts["right by pixels"] += first_wins(scorer.score(frames, previous))
                counts["right with validation"] += 0 in kept and first_wins(scorer.score(valid, previous))
                counts["harmful random flips"] += len(harmful)
                counts["rejected"] += len(harmful) - sum(index > len(wrong) for index in kept)
            sandbox.feed(picture)
    return counts


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    rows = {Path(name).name: measure(Path(name), generator) for name in sys.argv[1:]}
    columns = list(next(iter(rows.values())))
    rows["all"] = sum(rows.values(), collections.Counter())
    print(
        markdown([["Stream", *columns], *([name, *(row[c] for c in columns)] for name, row in rows.items())])
    )
