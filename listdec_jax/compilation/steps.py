"""The options with which our steps are compiled, and a step that says when it is being compiled."""

import os
from typing import Any

from listdec_jax.output.progress import waiting

# For each matrix product, XLA would time many of Triton's kernels against cuBLAS. For MANIQA that takes
# minutes of a small host, and without a GPU some of those kernels do not compile.
_GPU_OPTIONS = {"xla_gpu_enable_triton_gemm": False}


def compiler_options(platform: str) -> dict[str, Any]:
    """Gives our options for this platform's compiler, without those that the user has set in XLA_FLAGS."""
    options = _GPU_OPTIONS if platform in ("gpu", "cuda") else {}
    return {name: value for name, value in options.items() if name not in os.environ.get("XLA_FLAGS", "")}


def set_options_for_the_process() -> None:
    """Puts the options into XLA_FLAGS, which XLA reads once, when JAX first looks for its devices."""
    flags = [f"--{name}={str(value).lower()}" for name, value in compiler_options("gpu").items()]
    os.environ["XLA_FLAGS"] = " ".join([os.environ.get("XLA_FLAGS", ""), *flags]).strip()


class CompiledStep:
    """Wraps a function of `jax.jit` or `jax.pmap`, and compiles it at its first call, with our options.

    Args:
      function: The function. All its calls must have arguments of the same shapes.
      title: What to call it while the user waits, such as "the training step".
    """

    def __init__(self, function: Any, title: str) -> None:
        self._function, self._title = function, title
        self._compiled: Any = None

    def __call__(self, *arguments: Any) -> Any:
        import jax

        if self._compiled:
            return self._compiled(*arguments)
        with waiting(f"compiling {self._title}"):
            if jax.process_count() > 1:
                # Only pmap's own call joins the hosts' parts of a batch, and it takes no options. So
                # several hosts rely on `set_options_for_the_process`.
                self._compiled = self._function
                return self._function(*arguments)
            options = compiler_options(jax.default_backend())
            self._compiled = self._function.lower(*arguments).compile(options or None)
        return self._compiled(*arguments)
