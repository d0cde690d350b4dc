"""What each corpus holds. The package has only these tables; the videos keep their owners' terms."""

import csv
from collections.abc import Collection
from dataclasses import dataclass
from importlib import resources
from pathlib import PurePosixPath

from listdec_jax import files
from listdec_jax.errors import InputError, check_choice
from listdec_jax.plugins import suggestion
from listdec_jax.video.clip import Clip

CORPORA = ("open", "xiph")
PREFIX = "corpus:"
FIRST_FRAMES = 10  # what is fetched of an uncompressed sequence; no dataset reads more by default
_FULL_HD = 1920, 1080  # of every Xiph sequence
_UHD_SIDE = 3840


@dataclass(frozen=True, kw_only=True)
class CorpusClip(Clip):
    """A clip of a corpus. Its `path` is its place in the cache, where it may not be yet."""

    corpus: str
    split: str
    url: str
    terms: str
    shape: tuple[int, int]  # (height, width), as its frames are read
    size: int  # in bytes; an estimate where only the first frames are fetched
    sha256: str  # empty where only the first frames are fetched, for which no hash is published


def is_corpus(sources: object) -> bool:
    return isinstance(sources, str) and sources.startswith(PREFIX)


def corpus_clips(corpus: str, skip: Collection[str] = ()) -> list[CorpusClip]:
    """Lists the clips of "open" or "corpus:open", without those named in `skip`. Nothing is fetched."""
    corpus = corpus.removeprefix(PREFIX)
    check_choice("the corpus", corpus, CORPORA)
    clips = [_clip(corpus, row) for row in _table(corpus)]
    names = [clip.name for clip in clips]
    for name in filter(None, skip):
        if name not in names:
            raise InputError(f"corpus:{corpus} has no clip {name} to skip{suggestion(name, names)}")
    return [clip for clip in clips if clip.name not in skip]


def _table(corpus: str) -> list[dict[str, str]]:
    return list(csv.DictReader((resources.files(__package__) / f"{corpus}.csv").read_text().splitlines()))


def _clip(corpus: str, row: dict[str, str]) -> CorpusClip:
    if "sha256" in row:
        width, height, size = (int(row[column]) for column in ("width", "height", "bytes"))
    else:
        width, height = _FULL_HD
        size = int(FIRST_FRAMES * width * height * (2 if row["chroma"] == "422" else 1.5))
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
