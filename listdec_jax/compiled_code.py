"""Keeping compiled scoring steps in the user's cache, so that a command starts quickly the second time.

JAX's own cache is keyed by the lowered program, and to trace and lower our small nets takes longer than
all the rest of `rank`. So our own networks are known by their description and our source instead.
Only the command line turns this on. The cache is never needed: any fault in it means compiling again.
"""

import contextlib
import functools
import hashlib
import os
import platform
import zlib
from pathlib import Path
from typing import Any

from listdec_jax import files

_KEPT_FILES = 200  # the most recently used; one takes a few hundred kilobytes
_TRACED_PACKAGES = ("models", "ops", "scoring")

_turned_on = False


def turn_on() -> None:
    global _turned_on
    _turned_on = True


def identity_of(model: Any, role: str) -> str:
    """Names a network of ours in one of its uses. A user's class may read anything, and so has no name."""
    is_ours = type(model).__module__.startswith("listdec_jax.") and not hasattr(model, "network")
    return f"{role} {model!r}" if is_ours else ""


def load_or_compile(step: Any, arguments: tuple[Any, ...], identity: str) -> Any:
    """Compiles a jitted `step` that returns one array, for arguments of these shapes.

    `identity` says all that the step computes. If it is empty, the step is known by its lowered text.
    """
    import jax
    from jax.experimental import serialize_executable

    if not (folder := _folder()):
        return step.lower(*arguments).compile()
    lower = functools.cache(lambda: step.lower(*arguments))
    inputs, output = jax.tree.structure((arguments, {})), jax.tree.structure(0)
    shapes = [(leaf.shape, str(leaf.dtype)) for leaf in jax.tree.leaves(arguments)]
    key = repr([identity or lower().as_text(), str(inputs), shapes, _surroundings()])
    path = folder / hashlib.sha256(key.encode()).hexdigest()

    # A missing or damaged file, or one that this machine cannot load, may raise nearly anything.
    with contextlib.suppress(Exception):
        stored = zlib.decompress(path.read_bytes())  # which also checks it
        loaded = serialize_executable.deserialize_and_load(
            stored, inputs, output, execution_devices=jax.local_devices()
        )
        with contextlib.suppress(OSError):
            path.touch()
        return loaded
    compiled = lower().compile()
    with contextlib.suppress(OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        files.write(path, zlib.compress(serialize_executable.serialize(compiled)[0], level=1))
        for stale in sorted(folder.iterdir(), key=lambda file: -file.stat().st_mtime)[_KEPT_FILES:]:
            stale.unlink()
    return compiled


def _folder() -> Path | None:
    """Gives the cache's folder, if it is to be used and nobody else can put code there."""
    import jax

    options = jax.config.values
    jax_decides = options["jax_compilation_cache_dir"] or not options["jax_enable_compilation_cache"]
    if not _turned_on or jax_decides or jax.process_count() > 1:
        return None
    try:
        folder = files.cache_folder() / "compiled"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):  # a home that is read-only, or none at all
        return None
    is_private = os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return folder if is_private else None


@functools.cache
def _surroundings() -> list[Any]:
    """Lists all else that compiled code depends on. Machines that share a home may differ in any of it."""
    import flax
    import jax
    import jaxlib

    source = hashlib.sha256()
    for package in _TRACED_PACKAGES:
        for path in sorted((Path(__file__).parent / package).glob("*.py")):
            source.update(path.read_bytes())
    versions = [library.__version__ for library in (jax, jaxlib, flax)]
    devices = [(device.device_kind, device.client.platform_version) for device in jax.local_devices()]
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_", "LIBTPU_")))
    return [source.hexdigest(), versions, devices, flags, _processor()]


def _processor() -> list[str]:
    """Describes the CPU's instruction set, for which XLA compiles."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else [f"flags of {platform.node()}"]
    return [platform.machine(), *sorted({line for line in lines if line.startswith(("flags", "Features"))})]
