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
from listdec_jax.output.tables import markdown
from listdec_jax.repair.select import previous_picture
from listdec_jax.scoring.base import Scorer
from listdec_jax.video.containers import read_units
from tfds_builders import Settings
from tfds_builders.damage import Target

PICTURES = 5
FLIPS = 10
HEVC_SUFFIX_SEI = 40  # the NAL unit type that carries a picture hash


def main(paths: list[Path]) -> None:
    rng = np.random.default_rng(0)
    counts = {path.name: measure(path, rng) for path in paths}
    columns = list(next(iter(counts.values())))
    counts["all"] = sum(counts.values(), collections.Counter())
    rows = [[name, *(row[column] for column in columns)] for name, row in counts.items()]
    print(markdown([["Stream", *columns], *rows]))


def measure(path: Path, rng: np.random.Generator) -> collections.Counter[str]:
    """Returns the table's counts for one stream."""
    codec = detect_codec(read_units(path))
    scorer = ld.load_scorer("default")
    nal_units = (
        unit for unit in read_units(path) if codec != HEVC or codec.nal_type(unit) != HEVC_SUFFIX_SEI
    )
    counts: collections.Counter[str] = collections.Counter()
    with Sandbox(codec) as sandbox:
        for access_unit in itertools.islice(annexb.pictures(nal_units, codec), PICTURES):
            counts.update(measure_picture(sandbox, access_unit, scorer, rng))
            sandbox.feed(access_unit)
    return counts


def measure_picture(
    sandbox: Sandbox, access_unit: list[bytes], scorer: Scorer, rng: np.random.Generator
) -> dict[str, int]:
    """Damages the sandbox's next access unit, and counts what the scorer and validation make of that."""
    target = Target(sandbox, access_unit)
    intact = target.intact
    if not intact:
        return {}
    by_paper = target.wrong_candidates(Settings(flips="paper"), rng)
    at_random = target.wrong_candidates(Settings(flips="random", candidates=FLIPS), rng)
    wrong = [candidate for candidate in by_paper if candidate.frame and candidate.frame != intact]
    harmful = [candidate for candidate in at_random if candidate.frame != intact]
    damaged = [[*target.before, candidate.packet, *target.after] for candidate in wrong + harmful]
    survivors = validate(sandbox, [access_unit, *damaged], target.before + target.after).survivors
    pictures = [intact, *filter(None, (candidate.frame for candidate in wrong))]
    valid = [picture for index, picture in enumerate(pictures) if index in survivors]
    previous = previous_picture(sandbox, access_unit, intact)
    return {
        "lists": 1,
        "right by pixels": int(first_wins(scorer.score(pictures, previous))),
        "right with validation": int(0 in survivors and first_wins(scorer.score(valid, previous))),
        "harmful random flips": len(harmful),
        "rejected": len(harmful) - sum(index > len(wrong) for index in survivors),
    }


def first_wins(scores: np.ndarray) -> bool:
    return bool((scores[0] > scores[1:]).all())


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]])
