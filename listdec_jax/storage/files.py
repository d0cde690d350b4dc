"""Files on a disk or in a bucket: their paths, atomic writes, JSON and hashes."""

import contextlib
import fnmatch
import functools
import glob
import hashlib
import json
import os
import re
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from etils import epath

from listdec_jax.errors import InputError
from listdec_jax.output.progress import progress

PathLike = str | os.PathLike[str]
STANDARD_STREAM = "-"  # as a file name, it means standard input or output
_HASH_CHUNK_BYTES = 1 << 20
_KEPT_BY_A_RUN = re.compile(
    r"(run|history)\.json|(model|checkpoints|evaluation|tensorboard|data/[0-9a-f]{12})/.*"
    r"|((results|scorers)/[^/]+/)?(results\.json|report\.html|lists\.csv)"
)


def resolve(path: PathLike) -> epath.Path:
    """Makes a local path absolute, and leaves a URL such as gs://... as it is."""
    return epath.Path(path if is_remote(path) else Path(path).expanduser().absolute())


def is_remote(path: PathLike) -> bool:
    """Tells whether the path is a URL."""
    return "://" in str(path)


def cache_folder() -> Path:
    """Returns our folder in the user's cache, which need not exist yet."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "listdec_jax").absolute()


def matching(folder: epath.Path, pattern: str) -> list[epath.Path]:
    """Lists the entries of a folder whose names match the pattern. A missing folder has none.

    `epath`'s glob is of no use here, because it reads the folder's own name as a pattern too.
    """
    entries = folder.iterdir() if folder.is_dir() else ()
    return sorted(entry for entry in entries if fnmatch.fnmatchcase(entry.name, pattern))


@contextlib.contextmanager
def plain_name(folder: epath.Path) -> Iterator[epath.Path]:
    """Yields a path to an existing folder that has none of the characters of a glob pattern.

    Some libraries take a name such as "run [v2]" for a pattern. They get a temporary symbolic link.
    """
    if glob.escape(str(folder)) == str(folder):
        yield folder
        return
    if is_remote(folder):
        raise InputError(f"{folder}: a folder in a bucket cannot have *, ? or [ in its name")
    with tempfile.TemporaryDirectory() as scratch:
        link = Path(scratch, "folder")
        link.symlink_to(folder, target_is_directory=True)
        yield epath.Path(link)


def existing_file(path: PathLike) -> Path:
    """Returns the path of a local input, and refuses one that is missing, empty or a folder."""
    file = Path(path)
    if not file.is_file():
        raise InputError(f"{file}: {'is a folder, not a file' if file.is_dir() else 'no such file'}")
    if not file.stat().st_size:
        raise InputError(f"{file}: the file is empty")
    return file


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuses an output that is a folder, or would overwrite an input, another output or a run's file."""
    taken = {Path(path).resolve() for path in inputs if path}
    for output in filter(None, outputs):
        if Path(output).is_dir():
            raise InputError(f"{output}: is a folder; name a file to write")
        if Path(output).resolve() in taken:
            raise InputError(f"{output}: writing it would overwrite an input or another output")
        if workdir := _run_that_keeps(Path(output).resolve()):
            raise InputError(f"{output}: writing it would overwrite a file of the run in {workdir}")
        taken.add(Path(output).resolve())


def _run_that_keeps(file: Path) -> Path | None:
    """Gives the workdir to whose run or evaluations this file belongs, if there is one."""
    for folder in file.parents:
        is_kept = _KEPT_BY_A_RUN.fullmatch(file.relative_to(folder).as_posix()) and file.exists()
        if is_kept and ((folder / "run.json").exists() or any(folder.glob("results/*/results.json"))):
            return folder
    return None


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[epath.Path]:
    """Yields a temporary file name to write to, and renames that file to `path` if the block succeeds."""
    target = resolve(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write(path: PathLike, content: bytes | str) -> None:
    """Writes a file whole or not at all, and makes its folder if need be."""
    with atomic(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def write_json(path: PathLike, document: Any) -> None:
    write(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def read_json(path: PathLike) -> Any:
    """Reads one of our own JSON files. Returns None if it is missing, empty or cut short."""
    file = resolve(path)
    try:
        return json.loads(file.read_bytes()) if file.exists() else None
    except ValueError:
        return None


def short_hash(document: Any) -> str:
    """Hashes anything that JSON can hold to 12 digits, which are few enough for a folder's name."""
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:12]


def sha256(path: Path) -> str:
    """Hashes a local file. It is read again only if it has changed."""
    status = path.stat()
    return _cached_sha256(path.absolute(), status.st_size, status.st_ctime_ns, status.st_ino)


@functools.cache
def _cached_sha256(path: Path, size: int, *_version: int) -> str:
    """Hashes a file. `_version` serves only as part of the cache's key."""
    digest = hashlib.sha256()
    with (
        path.open("rb") as file,
        progress(None, f"hashing {path.name}", "B", total=size, unit_scale=True, leave=False) as bar,
    ):
        while chunk := file.read(_HASH_CHUNK_BYTES):
            digest.update(chunk)
            bar.update(len(chunk))
    return digest.hexdigest()


def remove_for_good(folder: epath.Path) -> None:
    """Deletes a folder, and frees its space even on Google Drive.

    Drive keeps deleted files in a trash that counts against the quota, so each file is emptied first.
    """
    if not is_remote(folder):
        for file in Path(folder).rglob("*"):
            # Emptying a link would also empty the file under its other name.
            if file.is_file() and not file.is_symlink() and file.stat().st_nlink == 1:
                os.truncate(file, 0)
    folder.rmtree()
