"""Writing outputs whole or not at all, and never over an input."""

import contextlib
import fnmatch
import functools
import glob
import hashlib
import json
import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from etils import epath

from listdec_jax.errors import InputError
from listdec_jax.progress import progress

PathLike = str | os.PathLike[str]
STANDARD_STREAM = "-"


def resolve(path: PathLike) -> epath.Path:
    """A URL such as gs://... as it is; a local path made absolute."""
    return epath.Path(path if is_remote(path) else Path(path).expanduser().absolute())


def is_remote(path: PathLike) -> bool:
    return "://" in str(path)


def cache_folder() -> Path:
    """Gives our folder in the user's cache, which need not exist yet."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "listdec_jax").absolute()


def matching(folder: epath.Path, pattern: str) -> list[epath.Path]:
    """Lists a folder's entries whose names match. `epath`'s glob reads the folder's own name as a pattern."""
    entries = folder.iterdir() if folder.is_dir() else ()
    return sorted(entry for entry in entries if fnmatch.fnmatchcase(entry.name, pattern))


@contextlib.contextmanager
def plain_name(folder: epath.Path) -> Iterator[epath.Path]:
    """Yields a name for an existing folder that no library can take for a pattern, as it would "run [v2]"."""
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
    file = Path(path)
    if not file.is_file():
        raise InputError(f"{file}: {'is a folder, not a file' if file.is_dir() else 'no such file'}")
    if not file.stat().st_size:
        raise InputError(f"{file}: the file is empty")
    return file


def check_outputs(outputs: Iterable[PathLike | None], inputs: Iterable[PathLike | None]) -> None:
    """Refuses outputs that are folders, inputs, or each other."""
    taken = {Path(path).resolve() for path in inputs if path}
    for output in filter(None, outputs):
        if Path(output).is_dir():
            raise InputError(f"{output}: is a folder; name a file to write")
        if Path(output).resolve() in taken:
            raise InputError(f"{output}: writing it would overwrite an input or another output")
        taken.add(Path(output).resolve())


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[epath.Path]:
    """Yields a file name to write to, which becomes `path` if the block succeeds."""
    target = resolve(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex[:12]}.partial")
    try:
        yield partial
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def write(path: PathLike, content: bytes | str) -> None:
    with atomic(path) as partial:
        partial.write_bytes(content.encode() if isinstance(content, str) else content)


def write_json(path: PathLike, document: Any) -> None:
    write(path, json.dumps(document, indent=1, allow_nan=False) + "\n")


def read_json(path: PathLike) -> Any:
    """Reads one of our own JSON files. Gives None if it is missing, empty or cut short."""
    file = resolve(path)
    try:
        return json.loads(file.read_bytes()) if file.exists() else None
    except ValueError:
        return None


def sha256(path: Path) -> str:
    """Hashes a local file. It is read again only if it has changed."""
    status = path.stat()
    return _sha256(path.absolute(), status.st_size, status.st_ctime_ns, status.st_ino)


@functools.cache
def _sha256(path: Path, size: int, *_identity: int) -> str:
    digest = hashlib.sha256()
    with (
        path.open("rb") as file,
        progress(None, f"hashing {path.name}", "B", total=size, unit_scale=True, leave=False) as bar,
    ):
        while chunk := file.read(1 << 20):
            digest.update(chunk)
            bar.update(len(chunk))
    return digest.hexdigest()


def remove_for_good(folder: epath.Path) -> None:
    """Empties each file first: Google Drive keeps deleted files in a trash that counts against the quota."""
    if not is_remote(folder):
        for file in Path(folder).rglob("*"):
            if file.is_file() and not file.is_symlink() and file.stat().st_nlink == 1:
                os.truncate(file, 0)
    folder.rmtree()
