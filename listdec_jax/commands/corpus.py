"""`listdec corpus` lists a corpus's clips, or gets them into the cache from the network or from disk."""

import sys
from argparse import ArgumentParser, Namespace
from typing import Any

from listdec_jax.commands import flags
from listdec_jax.corpora import cache
from listdec_jax.corpora.catalogue import CORPORA, CorpusClip, corpus_clips
from listdec_jax.errors import InputError
from listdec_jax.output.tables import for_terminal
from listdec_jax.storage import files

_LISTED_COLUMNS = ("name", "split", "cached", "terms", "url")


def add_flags(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help=" or ".join(CORPORA))
    how = parser.add_mutually_exclusive_group()
    how.add_argument("--from", dest="folder", metavar="FOLDER", help="take files from disk, with no network")
    how.add_argument("--list", action="store_true", help="show the clips and their terms, and fetch nothing")
    flags.add_skip(parser)


def run(arguments: Namespace) -> tuple[Any, str]:
    """Runs the command, and returns its JSON document and its text."""
    clips = corpus_clips(arguments.name, arguments.skip)
    if not clips:
        raise InputError("--skip leaves no clip")
    if arguments.folder is not None:
        _take_from(arguments.folder, clips)
    elif not arguments.list:
        cache.download(clips)
    entries = [_entry(clip) for clip in clips]
    corpus = clips[0].corpus
    folder = str(clips[0].corpus_folder)
    document = {"corpus": corpus, "folder": folder, "clips": entries, "skipped": list(arguments.skip)}
    if arguments.list:
        rows = [[entry[column] for column in _LISTED_COLUMNS] for entry in entries]
        return document, for_terminal([_LISTED_COLUMNS, *rows])
    return document, f"{len(clips)} clips are in {folder}; use them as corpus:{corpus}"


def _take_from(folder: str, clips: list[CorpusClip]) -> None:
    """Copies the clips from a folder and shows their terms, or else says which are not there."""
    if missing := cache.take_from(folder, clips):
        names = ",".join(clip.name for clip in missing)
        raise InputError(
            f"{folder}: lacks {len(missing)} of the {len(clips)} clips; the others are in the cache. "
            f"Download the rest by leaving out --from, or go without by --skip {names}"
        )
    print(cache.describe(clips), file=sys.stderr)


def _entry(clip: CorpusClip) -> dict[str, Any]:
    """Describes one clip for the JSON document."""
    cached = cache.is_cached(clip)
    return {
        "name": clip.name,
        "split": clip.split,
        "cached": cached,
        "path": str(clip.path),
        "sha256": files.sha256(clip.path) if cached else clip.sha256 or None,
        "terms": clip.terms,
        "url": clip.url,
    }
