"""Fetches a model's weights, and the files that describe them, from the Hugging Face Hub."""

from pathlib import Path

from listdec_jax.errors import InputError, first_line
from listdec_jax.weights.hub_config import needs_preprocessor
from listdec_jax.weights.tensor_files import SHARD_INDEX, shards_in

_WHOLE_FILES = ("model.safetensors", "pytorch_model.bin")
HUB_WEIGHTS = (*_WHOLE_FILES, *(name + SHARD_INDEX for name in _WHOLE_FILES))  # in the order of preference

# What to tell the user, by HTTP status.
_REFUSALS = {
    401: "the model does not exist, or is private; check its name, or log in with `hf auth login`",
    403: "access is forbidden; accept the model's terms on its page, and check your token's rights",
    429: "the Hub limits how often you may ask; wait some minutes, or log in with `hf auth login`",
}


def from_hub(location: str, download: bool) -> Path | None:
    """Finds the weights of "hf:OWNER/NAME[@REVISION]", with their JSON files beside them.

    The network is used only if `download` is set. Without it, None means that the weights are not cached.
    """
    repository, _, revision = location.removeprefix("hf:").partition("@")
    try:
        weights = _fetch_weights(repository, revision or None, download)
        if weights is None:
            return None
        shards = shards_in(weights) if weights.name.endswith(SHARD_INDEX) else []
        for name in (*shards, "config.json"):
            _fetch_beside(repository, weights.parent, name, download)
        if needs_preprocessor(weights.parent):
            _fetch_beside(repository, weights.parent, "preprocessor_config.json", download)
    except InputError:
        raise
    except Exception as error:  # the Hub's client raises its HTTP library's errors too
        raise InputError(f"{location}: could not be fetched: {_explained(error)}") from None
    return weights


def _fetch_weights(repository: str, revision: str | None, download: bool) -> Path | None:
    """Finds a weights file of either format in the cache, and only then asks the Hub."""
    from huggingface_hub import hf_hub_download
    from huggingface_hub.errors import LocalEntryNotFoundError, RemoteEntryNotFoundError

    for name in HUB_WEIGHTS:
        try:
            return Path(hf_hub_download(repository, name, revision=revision, local_files_only=True))
        except LocalEntryNotFoundError:
            continue
    if not download:
        return None
    for name in HUB_WEIGHTS:
        try:
            return Path(hf_hub_download(repository, name, revision=revision))
        except RemoteEntryNotFoundError:
            continue
    raise OSError(f"it has no {' or '.join(_WHOLE_FILES)}")


def _fetch_beside(repository: str, snapshot: Path, name: str, download: bool) -> None:
    """Puts a shard or a JSON file beside the weights, unless the model is known to have none.

    Other programs share the cache, and many of them fetch the weights alone.
    """
    from huggingface_hub import hf_hub_download, try_to_load_from_cache
    from huggingface_hub.errors import RemoteEntryNotFoundError

    commit = snapshot.name
    if try_to_load_from_cache(repository, name, revision=commit) is not None:
        return
    if not download:
        raise InputError(
            f"hf:{repository}: the cache has its weights but not its {name}, which they need; "
            "set train.download=True (download=True in Python)"
        )
    try:
        hf_hub_download(repository, name, revision=commit)
    except RemoteEntryNotFoundError:
        return


def _explained(error: BaseException) -> str:
    """Finds the server's own answer, which the Hub's client wraps in advice to check the connection."""
    cause: BaseException | None = error
    while cause:
        status = getattr(getattr(cause, "response", None), "status_code", 0)
        if status in _REFUSALS:
            return f"HTTP {status}: {_REFUSALS[status]}"
        if status >= 500:
            return f"HTTP {status}: the Hub itself is failing; try again later"
        cause = cause.__cause__
    return first_line(error)
