"""What a saved model is: its two files, and the code of a user's class."""

import hashlib
from typing import Any

from etils import epath

from listdec_jax import user_code
from listdec_jax.errors import InputError
from listdec_jax.provenance import code, legacy


def digest(folder: epath.Path) -> str:
    """Hashes a model folder's description and weights."""
    parts = ((folder / file).read_bytes() for file in ("model.json", "weights.safetensors"))
    return hashlib.sha256(b"".join(parts)).hexdigest()


def check_class(folder: epath.Path, description: dict[str, Any], network: Any) -> None:
    """Refuses a class that is not the code with which the model was saved, where that code is known."""
    recorded = legacy.digest_by_source(description.get("code"), folder, description["architecture"])
    if code.is_unchanged(recorded, code.of_component(network)) is False:
        remedy = "undo that"
        if user_code.saved_source(folder, description["architecture"]):
            remedy += ", or name no class and give --trust (trust=True), which runs the copy in its folder"
        raise InputError(
            f"its code, {description['architecture']}, or a file or a value that it uses, has changed "
            f"since it was trained; {remedy}"
        )
