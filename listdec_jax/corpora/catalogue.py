"""Lists the clips of each corpus. The package has only their tables; the videos keep their owners' terms.

A table has one of two forms. open.csv names compressed files, which are fetched whole and checked by their
hashes. xiph.csv names huge Y4M files with no published hash, of which only the first frames are fetched.
"""

import csv
from collections.abc import Collection
from dataclasses import dataclass
from importlib import resources
from pathlib import Path, PurePosixPath

from listdec_jax.errors import InputError, check_choice, suggestion
from listdec_jax.storage import files
from listdec_jax.video.clip import Clip

CORPORA = ("open", "xiph")
PREFIX = "corpus:"
FIRST_FRAMES = 10  # what is fetched of an uncompressed sequence; no dataset reads more by default
_XIPH_SIZE = 1920, 1080  # the width and the height of every sequence
_UHD_SIDE = 3840  # a clip with a side this long is read at half its size


@dataclass(frozen=True, kw_only=True)
class CorpusClip(Clip):
    """Describes a clip of a corpus. Its `path` is its place in the cache, where it may not be yet."""

    corpus: str
    split: str
    url: str
    terms: str
    shape: tuple[int, int]  # (height, width), as its frames are read
    size: int  # in bytes; an estimate where only the first frames are fetched
    sha256: str  # empty where only the first frames are fetched, for which no hash is published

    @property
    def corpus_folder(self) -> Path:
        """Returns the corpus's folder in the cache, which holds a folder for each split."""
        return self.path.parents[1]


def is_corpus(sources: object) -> bool:
    """Tells whether `sources` names a corpus, as "corpus:open" does, and not a folder."""
    return isinstance(sources, str) and sources.startswith(PREFIX)


def corpus_clips(corpus: str, skip: Collection[str] = ()) -> list[CorpusClip]:
    """Lists the clips of "open" or "corpus:open", without those named in `skip`. Nothing is fetched."""
    corpus = corpus.removeprefix(PREFIX)
    check_choice("the corpus", corpus, CORPORA)
    clips = [_clip_from_row(corpus, row) for row in _table(corpus)]
    names = [clip.name for clip in clips]
    for name in filter(None, skip):
        if name not in names:
            raise InputError(f"corpus:{corpus} has no clip {name} to skip{suggestion(name, names)}")
    return [clip for clip in clips if clip.name not in skip]


def _table(corpus: str) -> list[dict[str, str]]:
    """Reads the rows of a corpus's CSV file."""
    text = (resources.files(__package__) / f"{corpus}.csv").read_text()
    return list(csv.DictReader(text.splitlines()))


def _clip_from_row(corpus: str, row: dict[str, str]) -> CorpusClip:
    if "sha256" in row:
        width, height = int(row["width"]), int(row["height"])
        size = int(row["bytes"])
    else:
        width, height = _XIPH_SIZE
        bytes_per_pixel = 2 if row["chroma"] == "422" else 1.5
        size = int(FIRST_FRAMES * width * height * bytes_per_pixel)
    halved = max(width, height) >= _UHD_SIDE
    file_name = row["name"] + PurePosixPath(row["url"]).suffix
    return CorpusClip(
        name=row["name"],
        path=files.cache_folder() / "corpora" / corpus / row["split"] / file_name,
        first_frame=int(row.get("first_frame", 0)),
        halved=halved,
        corpus=corpus,
        split=row["split"],
        url=row["url"],
        terms=row.get("licence") or row["terms"],
        shape=(height // 2, width // 2) if halved else (height, width),
        size=size,
        sha256=row.get("sha256", ""),
    )
