"""Fetching weights into a cache, from a URL or the Hugging Face Hub."""

import contextlib
import hashlib
import os
import urllib.parse
import urllib.request
from pathlib import Path

from listdec_jax import files
from listdec_jax.errors import InputError
from listdec_jax.progress import progress

HUB_WEIGHTS = ("model.safetensors", "pytorch_model.bin")
_HUB_DESCRIPTIONS = ("config.json", "preprocessor_config.json")


def local_file(location: str, download: bool) -> Path:
    """A path as it is; the cached copy of a URL or "hf:OWNER/NAME", fetched only if `download` says so."""
    if location.startswith("hf:"):
        return _from_hub(location, download)
    if "://" not in location:
        return Path(location).expanduser()
    name = (
        hashlib.sha256(location.encode()).hexdigest()[:16] + Path(urllib.parse.urlsplit(location).path).suffix
    )
    cached = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "listdec_jax", name)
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


def _from_hub(location: str, download: bool) -> Path:
    """The weights file, which has the model's descriptions beside it. "@REVISION" may follow the name."""
    from huggingface_hub import hf_hub_download
    from huggingface_hub.errors import LocalEntryNotFoundError, RemoteEntryNotFoundError

    repository, _, revision = location.removeprefix("hf:").partition("@")

    def first_of(*names: str, offline: bool) -> Path | None:
        for name in names:
            with contextlib.suppress(LocalEntryNotFoundError if offline else RemoteEntryNotFoundError):
                path = hf_hub_download(repository, name, revision=revision or None, local_files_only=offline)
                return Path(path)
        return None

    try:
        if cached := first_of(*HUB_WEIGHTS, offline=True):
            return cached
        if download:
            for name in _HUB_DESCRIPTIONS:  # first, so that cached weights always have them
                first_of(name, offline=False)
            if fetched := first_of(*HUB_WEIGHTS, offline=False):
                return fetched
            raise OSError(f"it has no {' or '.join(HUB_WEIGHTS)}")
    except Exception as error:  # the Hub's client raises its HTTP library's errors too
        raise InputError(f"{location}: could not be fetched: {error}") from None
    raise _not_cached(location)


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
