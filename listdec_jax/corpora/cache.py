"""Getting a corpus's clips into the user's cache. A clip has its name there only once it is checked."""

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

from listdec_jax import files
from listdec_jax.corpora import transfer
from listdec_jax.corpora.catalogue import FIRST_FRAMES, CorpusClip
from listdec_jax.errors import InputError
from listdec_jax.progress import progress
from listdec_jax.video.raw import Y4M_START_BYTES, is_whole_y4m, y4m_length

CONNECTIONS = 4
_FAILURES_TO_GIVE_UP = 5  # so many dead addresses are more likely a dead connection


def is_cached(clip: CorpusClip) -> bool:
    return clip.path.is_file() and not _fault(clip, clip.path)


def download(clips: Sequence[CorpusClip]) -> None:
    """Fetches the clips that the cache lacks, after showing their size and terms.

    A clip that fails does not stop the others. The error names all that failed, and how to skip them.
    """
    missing = [clip for clip in clips if not is_cached(clip)]
    if not missing:
        return
    total = sum(clip.size for clip in missing)
    print(f"Downloading {describe(missing)}", file=sys.stderr)
    failures: dict[str, str] = {}
    stopping = threading.Event()

    def on_bytes(count: int) -> None:
        if stopping.is_set():
            raise InterruptedError
        bar.update(count)

    def attempt(clip: CorpusClip) -> None:
        if len(failures) < _FAILURES_TO_GIVE_UP:
            try:
                _download_clip(clip, on_bytes)
            except transfer.TransferError as error:
                failures[clip.name] = f"{clip.name} could not be fetched from {clip.url}: {error}"

    with (
        progress(None, f"corpus:{missing[0].corpus}", "B", total=total, unit_scale=True) as bar,
        ThreadPoolExecutor(CONNECTIONS) as pool,
    ):
        try:
            list(pool.map(attempt, missing))
        finally:
            stopping.set()  # after Ctrl-C or a full disk, the other threads must end too
    if failures:
        raise InputError(_advice(missing[0].corpus, dict(sorted(failures.items()))))


def take_from(folder: files.PathLike, clips: Sequence[CorpusClip]) -> list[CorpusClip]:
    """Copies the clips that are anywhere under `folder` into the cache, and returns those still missing.

    A clip with a hash is recognised by content, whatever its name. Any other must have its published
    file name, and only its first frames are copied.
    """
    root = Path(folder).expanduser()
    if not root.is_dir():
        raise InputError(f"{folder}: {'not a folder' if root.exists() else 'no such folder'}")
    found = [Path(parent, name) for parent, _, names in os.walk(root) for name in sorted(names)]
    sizes = {path: path.stat().st_size for path in found if path.is_file()}
    for clip in progress([clip for clip in clips if not is_cached(clip)], f"searching {folder}", "clip"):
        if clip.sha256:
            same_size = (path for path, size in sizes.items() if size == clip.size)
            source = next((path for path in same_size if not _fault(clip, path)), None)
        else:
            names = (PurePosixPath(clip.url).name, clip.path.name)
            source = next((path for path in sizes if path.name in names), None)
        if source:
            _copy(source, clip)
    return [clip for clip in clips if not is_cached(clip)]


def describe(clips: Sequence[CorpusClip]) -> str:
    """States the clips' number, size, place in the cache, and terms."""
    names_under = collections.defaultdict(list)
    for clip in clips:
        names_under[clip.terms].append(clip.name)
    megabytes = sum(clip.size for clip in clips) / 1e6
    heading = f"{len(clips)} clips of corpus:{clips[0].corpus}, {megabytes:.0f} MB, "
    heading += f"for {clips[0].path.parents[1]}. They keep their owners' terms:"
    return "\n".join([heading, *(f"  {terms}: {', '.join(names)}" for terms, names in names_under.items())])


def _download_clip(clip: CorpusClip, on_bytes: Callable[[int], Any]) -> None:
    # Beside the splits' folders, which therefore never hold a file that is not whole.
    partial = clip.path.parents[1] / ".partial" / clip.path.name
    for folder in (partial.parent, clip.path.parent):
        folder.mkdir(parents=True, exist_ok=True)
    with filelock.FileLock(f"{partial}.lock"):  # hosts that share a home would write the same file
        if is_cached(clip):
            return
        try:
            length = (
                clip.size if clip.sha256 else _prefix_length(transfer.read_start(clip.url, Y4M_START_BYTES))
            )
        except InputError as error:
            raise transfer.TransferError(error) from None
        transfer.fetch(clip.url, partial, length, bool(clip.sha256), on_bytes)
        if fault := _fault(clip, partial):
            partial.unlink()
            raise transfer.TransferError(fault)
        partial.replace(clip.path)


def _copy(source: Path, clip: CorpusClip) -> None:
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


def _prefix_length(start: bytes) -> int:
    return y4m_length("what arrived", start, FIRST_FRAMES)


def _fault(clip: CorpusClip, file: Path) -> str | None:
    """Says why a file is not this clip."""
    if not clip.sha256:
        return None if is_whole_y4m(file, FIRST_FRAMES) else f"it does not hold {FIRST_FRAMES} whole frames"
    found = files.sha256(file)
    return None if found == clip.sha256 else f"its SHA-256 is {found}, not {clip.sha256}"


def _advice(corpus: str, failures: dict[str, str]) -> str:
    first = next(iter(failures.values()))
    from_disk = f"`listdec corpus {corpus} --from FOLDER` takes files that are on disk"
    if len(failures) >= _FAILURES_TO_GIVE_UP:
        return f"{first}; so did {len(failures) - 1} more, and the rest were not tried. {from_disk}"
    names = ",".join(failures)
    return (
        f"{'; '.join(failures.values())}. The same command resumes; {from_disk}; or go without, by "
        f"--skip {names}, --config.data.skip={names} or Settings(skip={tuple(failures)})"
    )
