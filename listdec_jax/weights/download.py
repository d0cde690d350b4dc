"""Finds a local copy of a weights file, and downloads it into the cache if that is allowed."""

import hashlib
import urllib.parse
import urllib.request
from pathlib import Path

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.progress import progress
from listdec_jax.weights.hub import from_hub

_TIMEOUT_SECONDS = 60
_CHUNK_BYTES = 1 << 20


def local_file(location: str, download: bool) -> Path:
    """Returns a path as it is, or the cached copy of a URL or of "hf:OWNER/NAME".

    The network is used only if `download` is set.
    """
    if location.startswith("hf:"):
        if weights := from_hub(location, download):
            return weights
        raise _not_cached(location)
    if not files.is_remote(location):
        return Path(location).expanduser()
    stem = hashlib.sha256(location.encode()).hexdigest()[:16]
    suffix = Path(urllib.parse.urlsplit(location).path).suffix
    cached = files.cache_folder() / (stem + suffix)
    if cached.exists():
        return cached
    if not download:
        raise _not_cached(location)
    try:
        with files.atomic(cached) as partial:
            _fetch(location, Path(partial))
    except OSError as error:
        raise InputError(f"{location}: the download failed: {error}") from None
    return cached


def _not_cached(location: str) -> InputError:
    return InputError(f"{location} is not cached; set train.download=True, or give train.init a local file")


def _fetch(url: str, target: Path) -> None:
    """Copies a file from the web or from a bucket, and raises `OSError` if it arrives cut short."""
    if not url.startswith(("http://", "https://")):
        files.resolve(url).copy(target)
        return
    with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response, target.open("wb") as file:
        if response.headers.get_content_type() == "text/html":
            raise OSError("the server sent a web page, such as one to log in")
        size = response.length
        with progress(None, "downloading", "B", total=size, unit_scale=True) as bar:
            while chunk := response.read(_CHUNK_BYTES):
                bar.update(file.write(chunk))
        if size is not None and file.tell() != size:
            raise OSError(f"it ended after {file.tell()} of {size} bytes")
