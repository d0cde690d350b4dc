"""Finds a local copy of a weights file, and downloads it into the cache if that is allowed."""

import hashlib
import urllib.parse
from pathlib import Path

from listdec_jax.errors import InputError
from listdec_jax.output.progress import progress
from listdec_jax.storage import files
from listdec_jax.weights.hub import from_hub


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
    _fetch(location, cached)
    return cached


def _not_cached(location: str) -> InputError:
    return InputError(f"{location} is not cached; set train.download=True, or give train.init a local file")


def _fetch(url: str, target: Path) -> None:
    """Copies a file from the web or from a bucket, whole or not at all."""
    from listdec_jax.corpora import transfer  # which is slow to import

    try:
        with files.atomic(target) as partial, progress(None, "downloading", "B", unit_scale=True) as bar:
            if url.startswith(("http://", "https://")):
                transfer.fetch(url, Path(partial), None, True, bar.update, lambda n: setattr(bar, "total", n))
            else:
                files.resolve(url).copy(partial)
    except (OSError, transfer.TransferError) as error:
        raise InputError(f"{url}: the download failed: {error}") from None
