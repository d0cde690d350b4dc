"""Reads and writes the benchmark's manifest, which fixes every list and holds no footage.

The folder benchmark/ has one table for each track and split. A row is one list: which pixels of which clip,
how they are coded, which bits are flipped, and what that has to give.
"""

import csv
import dataclasses
import functools
import io
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from listdec_jax.corpora.catalogue import PREFIX

VERSION = 1  # rises with any change to a table
TRACKS = ("paper", "survivors", "receiver")
# Each split's clips. "sample" is a small twin on the sample clips, for trying the commands without a corpus.
SOURCES = {"test": f"{PREFIX}open", "validation": f"{PREFIX}open", "sample": "sample:"}
FOLDER = Path(__file__).parent / "benchmark"


@dataclass(frozen=True)
class Stream:
    """Says which pixels of a clip are coded, and how.

    Attributes:
      start: The first frame, counted from the clip's own first frame.
      top, left: The region's corner in the clip.
      height, width: Its size after it has been halved `halvings` times.
      options: The encoder's. Without any, it codes one I picture and then P pictures, of one slice each.
    """

    clip: str
    start: int
    top: int
    left: int
    height: int
    width: int
    halvings: int
    codec: str
    qp: int
    options: str = ""


@dataclass(frozen=True)
class Entry:
    """Describes one list. Member 0 is the intact frame, and the wrong candidates follow.

    Attributes:
      picture: The damaged picture's number in the stream.
      unit: The damaged NAL unit's number in the picture.
      flips: For each wrong candidate, the bits of that unit that are flipped.
      psnr: Each wrong candidate's, against the intact frame. It is inf if the two are equal, and NaN if the
        candidate does not decode.
      passed: The members that pass validation, in a seeded random order.
      cost: On the receiver's track, the mean PSNR that each wrong candidate loses over the following frames.
      digest: A hash of the packets and of all frames that a scorer is shown.
    """

    stream: Stream
    picture: int
    intra: bool
    unit: int
    flips: tuple[tuple[int, ...], ...]
    psnr: tuple[float, ...] = ()
    passed: tuple[int, ...] = ()
    cost: tuple[float, ...] = ()
    digest: str = ""


def config_name(track: str, split: str) -> str:
    """Names a table, and the TFDS config that is built from it."""
    return track if split == "test" else f"{track}_{split}"


def split_of_clips(split: str) -> str:
    """Gives the sources' split from which a split of the benchmark comes. TFDS has it under that name."""
    return "test" if split == "sample" else split


def encounters(name: str) -> dict[str, int]:
    """Gives what was counted while the receiver's lists were drawn, such as "h264 crc8: damaged packets"."""
    return json.loads((FOLDER / f"{name}.json").read_text())


@functools.cache
def entries(name: str) -> list[Entry]:
    """Reads the table of that `config_name`. A list's number is its place in it."""
    return [_from_row(row) for row in csv.DictReader((FOLDER / f"{name}.csv").read_text().splitlines())]


def as_csv(listed: Iterable[Entry]) -> str:
    rows = [_to_row(entry) for entry in listed]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _from_row(row: dict[str, str]) -> Entry:
    return Entry(
        stream=Stream(*(field.type(row[field.name]) for field in dataclasses.fields(Stream))),  # type: ignore[operator]
        picture=int(row["picture"]),
        intra=row["type"] == "I",
        unit=int(row["unit"]),
        flips=tuple(tuple(map(int, bits.split("+"))) for bits in row["flips"].split()),
        psnr=tuple(map(float, row["psnr"].split())),
        passed=tuple(map(int, row["passed"].split())),
        cost=tuple(map(float, row["cost"].split())),
        digest=row["digest"],
    )


def _to_row(entry: Entry) -> dict[str, object]:
    return dataclasses.asdict(entry.stream) | {
        "picture": entry.picture,
        "type": "I" if entry.intra else "P",
        "unit": entry.unit,
        "flips": " ".join("+".join(map(str, bits)) for bits in entry.flips),
        "psnr": " ".join(f"{psnr:.1f}" for psnr in entry.psnr),
        "passed": " ".join(map(str, entry.passed)),
        "cost": " ".join(f"{cost:.4f}" for cost in entry.cost),
        "digest": entry.digest,
    }
