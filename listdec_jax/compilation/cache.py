"""Keeping compiled steps in the user's cache, so that a job starts quickly the second time.

Training uses JAX's own cache, which is keyed by the lowered program. But tracing and lowering one of our
small networks takes longer than all the rest of `listdec rank`. So scoring has a cache that is keyed by the
network's fields and our source code, and which only the command line turns on.

Neither is ever needed: after any fault in it, the step is compiled again. Neither lies in a workdir, because
a compiled step is code, and a workdir may come from anyone.
"""

import contextlib
import functools
import hashlib
import os
import platform
import stat
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from listdec_jax.output.progress import waiting
from listdec_jax.storage import files

_KEPT_FILES = 200  # the most recently used; one takes a few hundred kilobytes
_KEPT_TRAINING_BYTES = 2 << 30
_TRACED_PACKAGES = ("models", "ops", "scoring")  # whose code can be part of a step

_turned_on = False


def turn_on() -> None:
    """Lets this process keep its scoring steps."""
    global _turned_on
    _turned_on = True


@contextlib.contextmanager
def keeping_all() -> Iterator[None]:
    """Has JAX keep all that it compiles in the block, unless the user has said what JAX's cache should do."""
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    # Machines that share a home may have other processors, which not every JAX tells apart.
    folder = _private_folder(f"training-{files.short_hash(_processor())}")
    if not folder:
        yield
        return

    def configure(options: dict[str, Any]) -> None:
        for name, value in options.items():
            jax.config.update(name, value)
        reset_cache()

    ours = {
        "jax_compilation_cache_dir": str(folder),
        "jax_compilation_cache_max_size": _KEPT_TRAINING_BYTES,
        "jax_persistent_cache_min_compile_time_secs": 0.1,
    }
    usual = {name: jax.config.values[name] for name in ours}
    configure(ours)
    try:
        yield
    finally:
        configure(usual)


def identity_of(model: Any, role: str) -> str:
    """Names what a network computes in one `role`, for `load_or_compile`.

    A user's network gets "", because its fields do not tell what its code does.
    """
    is_ours = type(model).__module__.startswith("listdec_jax.") and not hasattr(model, "network")
    return f"{role} {model!r}" if is_ours else ""


def load_or_compile(step: Any, arguments: tuple[Any, ...], identity: str) -> Any:
    """Returns a step compiled for arguments of these shapes, from the cache if it is there.

    Args:
      step: A jitted function that returns one array.
      arguments: An example of its arguments.
      identity: Text that determines all that the step computes. If it is empty, the step is lowered, and
        that program serves as the key.
    """
    import jax

    lower = functools.cache(lambda: step.lower(*arguments))

    def compile_now() -> Any:
        with waiting("compiling the scoring step"):
            return lower().compile()

    folder = _private_folder("compiled") if _turned_on and jax.process_count() == 1 else None
    if not folder:
        return compile_now()
    inputs = jax.tree.structure((arguments, {}))
    shapes = [(leaf.shape, str(leaf.dtype)) for leaf in jax.tree.leaves(arguments)]
    key = repr([identity or lower().as_text(), str(inputs), shapes, _environment()])
    path = folder / hashlib.sha256(key.encode()).hexdigest()

    # A missing or damaged file, or one that this machine cannot load, may raise nearly anything.
    with contextlib.suppress(Exception):
        return _load(path, inputs)
    compiled = compile_now()
    with contextlib.suppress(OSError, ValueError, NotImplementedError, jax.errors.JaxRuntimeError):
        _store(path, compiled)
    return compiled


def _load(path: Path, inputs: Any) -> Any:
    """Loads a step whose arguments have the tree structure `inputs`, and marks it as recently used."""
    import jax
    from jax.experimental import serialize_executable

    serialized = zlib.decompress(path.read_bytes())  # zlib's checksum also reveals a damaged file
    one_array = jax.tree.structure(0)
    step = serialize_executable.deserialize_and_load(
        serialized, inputs, one_array, execution_devices=jax.local_devices()
    )
    with contextlib.suppress(OSError):
        path.touch()
    return step


def _store(path: Path, compiled: Any) -> None:
    """Writes a step, and deletes the least recently used ones beyond the limit."""
    from jax.experimental import serialize_executable

    serialized, _, _ = serialize_executable.serialize(compiled)
    files.write(path, zlib.compress(serialized, level=1))
    newest_first = sorted(path.parent.iterdir(), key=lambda file: -file.stat().st_mtime)
    for stale in newest_first[_KEPT_FILES:]:
        stale.unlink()


def _private_folder(name: str) -> Path | None:
    """Returns a folder of the cache, if it is to be used and nobody else can put code there."""
    import jax

    options = jax.config.values
    # A user who has set up JAX's own cache, or has turned it off, has said what they want.
    user_has_chosen = options["jax_compilation_cache_dir"] or not options["jax_enable_compilation_cache"]
    if user_has_chosen:
        return None
    try:
        folder = files.cache_folder() / name
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):  # a home that is read-only, or none at all
        return None
    if os.name != "posix":
        return folder
    others_can_write = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    is_private = status.st_uid == os.getuid() and not others_can_write
    return folder if is_private else None


@functools.cache
def _environment() -> list[Any]:
    """Lists all else that compiled code depends on. Machines that share a home may differ in any of it."""
    import flax
    import jax
    import jaxlib

    source = hashlib.sha256()
    for package in _TRACED_PACKAGES:
        for path in sorted((Path(__file__).parents[1] / package).glob("*.py")):
            source.update(path.read_bytes())
    versions = [library.__version__ for library in (jax, jaxlib, flax)]
    devices = [(device.device_kind, device.client.platform_version) for device in jax.local_devices()]
    flags = sorted(item for item in os.environ.items() if item[0].startswith(("XLA_", "JAX_", "LIBTPU_")))
    return [source.hexdigest(), versions, devices, flags, _processor()]


def _processor() -> list[str]:
    """Describes the CPU's instruction set, for which XLA compiles."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else [f"flags of {platform.node()}"]
    extensions = {line for line in lines if line.startswith(("flags", "Features"))}  # of x86, and of ARM
    return [platform.machine(), *sorted(extensions)]
