"""Fetching weights into a cache."""

import hashlib
import os
import urllib.parse
import urllib.request
from pathlib import Path

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.progress import progress


def local_file(location: str, download: bool) -> Path:
    """A path as it is; a URL's cached copy, which is fetched only if `download` says so."""
    if "://" not in location:
        return Path(location).expanduser()
    name = (
        hashlib.sha256(location.encode()).hexdigest()[:16] + Path(urllib.parse.urlsplit(location).path).suffix
    )
    cached = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "listdec_jax", name)
    if cached.exists():
        return cached
    if not download:
        raise InputError(
            f"{location} is not cached; set train.download=True, or give train.init a local file"
        )
    try:
        with files.atomic(cached) as partial:
            _fetch(location, Path(partial))
    except OSError as error:
        raise InputError(f"{location}: the download failed: {error}") from None
    return cached


def _fetch(url: str, target: Path) -> None:
    if not url.startswith(("http://", "https://")):
        files.resolve(url).copy(target)
        return
    with urllib.request.urlopen(url, timeout=60) as response, target.open("wb") as file:
        size = response.length
        with progress(None, "downloading", "B", total=size, unit_scale=True) as bar:
            while chunk := response.read(1 << 20):
                bar.update(file.write(chunk))
        if size is not None and file.tell() != size:
            raise OSError(f"it ended after {file.tell()} of {size} bytes")
