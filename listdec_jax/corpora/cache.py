"""Gets a corpus's clips into the user's cache. A clip has its name there only once it is checked."""

import collections
import os
import shutil
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath
from typing import Any

import filelock

from listdec_jax.corpora import transfer
from listdec_jax.corpora.catalogue import FIRST_FRAMES, CorpusClip
from listdec_jax.errors import InputError
from listdec_jax.output.progress import progress
from listdec_jax.storage import files
from listdec_jax.video.raw.y4m import Y4M_START_BYTES, is_whole_y4m, y4m_length

CONNECTIONS = 4  # clips that are fetched at the same time
_FAILURES_TO_GIVE_UP = 5  # so many dead addresses are more likely a dead connection


def is_cached(clip: CorpusClip) -> bool:
    """Tells whether the cache holds this clip, whole and unchanged."""
    return clip.path.is_file() and not _fault(clip, clip.path)


def download(clips: Sequence[CorpusClip]) -> None:
    """Fetches the clips that the cache lacks, after showing their size and terms.

    A clip that fails does not stop the others. The error names all that failed, and how to skip them.
    """
    missing = [clip for clip in clips if not is_cached(clip)]
    if not missing:
        return
    total_bytes = sum(clip.size for clip in missing)
    print(f"Downloading {describe(missing)}", file=sys.stderr)
    failures: dict[str, str] = {}  # a message for each clip's name
    stopping = threading.Event()

    def on_bytes(count: int) -> None:
        if stopping.is_set():
            raise InterruptedError
        bar.update(count)

    def attempt(clip: CorpusClip) -> None:
        if len(failures) >= _FAILURES_TO_GIVE_UP:
            return
        try:
            _download_clip(clip, on_bytes)
        except transfer.TransferError as error:
            failures[clip.name] = f"{clip.name} could not be fetched from {clip.url}: {error}"

    with (
        progress(None, f"corpus:{missing[0].corpus}", "B", total=total_bytes, unit_scale=True) as bar,
        ThreadPoolExecutor(CONNECTIONS) as pool,
    ):
        try:
            list(pool.map(attempt, missing))
        finally:
            stopping.set()  # after Ctrl-C or a full disk, the other threads must end too
    if failures:
        raise InputError(_failure_message(missing[0].corpus, dict(sorted(failures.items()))))


def take_from(folder: files.PathLike, clips: Sequence[CorpusClip]) -> list[CorpusClip]:
    """Copies the clips that are anywhere under `folder` into the cache, and returns those still missing.

    A clip with a hash is recognised by content, whatever its name. Any other must have its published
    file name, and only its first frames are copied.
    """
    root = Path(folder).expanduser()
    if not root.is_dir():
        raise InputError(f"{folder}: {'not a folder' if root.exists() else 'no such folder'}")
    found = [Path(parent, name) for parent, _, names in os.walk(root) for name in sorted(names)]
    file_sizes = {path: path.stat().st_size for path in found if path.is_file()}
    missing = [clip for clip in clips if not is_cached(clip)]
    for clip in progress(missing, f"searching {folder}", "clip"):
        if source := _find_among(file_sizes, clip):
            _copy_to_cache(source, clip)
    return [clip for clip in clips if not is_cached(clip)]


def describe(clips: Sequence[CorpusClip]) -> str:
    """States the clips' number, size, place in the cache, and terms."""
    names_by_terms = collections.defaultdict(list)
    for clip in clips:
        names_by_terms[clip.terms].append(clip.name)
    megabytes = sum(clip.size for clip in clips) / 1e6
    heading = (
        f"{len(clips)} clips of corpus:{clips[0].corpus}, {megabytes:.0f} MB, "
        f"for {clips[0].corpus_folder}. They keep their owners' terms:"
    )
    lines = [f"  {terms}: {', '.join(names)}" for terms, names in names_by_terms.items()]
    return "\n".join([heading, *lines])


def _download_clip(clip: CorpusClip, on_bytes: Callable[[int], Any]) -> None:
    """Fetches one clip, checks it, and only then moves it to its place in the cache."""
    # It grows beside the splits' folders, which therefore never hold a file that is not whole.
    partial = clip.corpus_folder / ".partial" / clip.path.name
    for folder in (partial.parent, clip.path.parent):
        folder.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(f"{partial}.lock"):  # hosts that share a home would write the same file
        if is_cached(clip):
            return
        length = _bytes_to_fetch(clip)
        while True:
            was_resumed = partial.exists() and partial.stat().st_size > 0
            transfer.fetch(clip.url, partial, length, is_whole_file=bool(clip.sha256), on_bytes=on_bytes)
            if not (fault := _fault(clip, partial)):
                break
            on_bytes(-partial.stat().st_size)
            partial.unlink()
            if not was_resumed:  # or else the fault may lie in what an earlier try left
                raise transfer.TransferError(fault)
        partial.replace(clip.path)


def _bytes_to_fetch(clip: CorpusClip) -> int:
    """Returns the size of a file with a hash, or else of the first frames, which the Y4M header tells."""
    if clip.sha256:
        return clip.size
    start = transfer.read_start(clip.url, Y4M_START_BYTES)
    try:
        return y4m_length("what arrived", start, FIRST_FRAMES)
    except InputError as error:
        raise transfer.TransferError(error) from None


def _find_among(file_sizes: dict[Path, int], clip: CorpusClip) -> Path | None:
    """Returns the first of these files that is the clip, if any is."""
    if clip.sha256:
        same_size = (path for path, size in file_sizes.items() if size == clip.size)
        matches = (path for path in same_size if not _fault(clip, path))
    else:
        names = (PurePosixPath(clip.url).name, clip.path.name)
        matches = (path for path in file_sizes if path.name in names)
    return next(matches, None)


def _copy_to_cache(source: Path, clip: CorpusClip) -> None:
    with files.atomic(clip.path) as partial:
        if clip.sha256:
            shutil.copyfile(source, partial)
        else:
            with source.open("rb") as file:
                length = y4m_length(source, file.read(Y4M_START_BYTES), FIRST_FRAMES)
                file.seek(0)
                partial.write_bytes(file.read(length))
        if fault := _fault(clip, Path(partial)):
            raise InputError(f"{source}: {fault}")


def _fault(clip: CorpusClip, file: Path) -> str | None:
    """Says why a file is not this clip, or returns None if it is."""
    if not clip.sha256:
        return None if is_whole_y4m(file, FIRST_FRAMES) else f"it does not hold {FIRST_FRAMES} whole frames"
    found = files.sha256(file)
    return None if found == clip.sha256 else f"its SHA-256 is {found}, not {clip.sha256}"


def _failure_message(corpus: str, failures: dict[str, str]) -> str:
    """Says which clips failed and why, and what the user can do about it."""
    from_disk = f"`listdec corpus {corpus} --from FOLDER` takes files that are on disk"
    if len(failures) >= _FAILURES_TO_GIVE_UP:
        first, *others = failures.values()
        return f"{first}; so did {len(others)} more, and the rest were not tried. {from_disk}"
    names = ",".join(failures)
    return (
        f"{'; '.join(failures.values())}. The same command resumes; {from_disk}; or go without, by "
        f"--skip {names}, --config.data.skip={names} or Settings(skip={tuple(failures)})"
    )
