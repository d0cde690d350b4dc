"""Tells a user's component from a built-in name, and names it. Nothing here runs it."""

import functools
import re
import sys
from importlib import metadata
from pathlib import Path
from typing import Any

from listdec_jax.user_code import folders

_REFERENCE = re.compile(r"(.+\.py|[\w.]+):([A-Za-z_][\w.]*)")


def is_users(component: Any) -> bool:
    """Tells whether a component is a user's own: a reference or an object, and not a plain name."""
    return bool(_REFERENCE.fullmatch(component)) if isinstance(component, str) else callable(component)


def reference_to(component: Any) -> str:
    """Returns the reference by which `resolve` finds a component again, if a file defines it."""
    if isinstance(component, str):
        return component
    if isinstance(component, functools.partial):
        return reference_to(component.func)
    named = component if hasattr(component, "__qualname__") else type(component)
    namespace = folders.namespace_of(named)
    # A class that a transform such as `nn.remat` has made has a name of its own, which no file knows.
    name = named.__qualname__
    if isinstance(named, type) and namespace.get(name) is not named:
        name = next((key for key, value in namespace.items() if value is named and key[0] != "_"), name)
    script = None if namespace.get("__package__") else namespace.get("__file__")
    return f"{script or namespace.get('__name__') or named.__module__}:{name}"


def describe(component: Any) -> str:
    """Names a component by its reference without folders, which is the same on every host."""
    return Path(reference_to(component)).name


def own_package(component: Any) -> str | None:
    """Names the package that defines a component, if that is installed and yet no library from an index."""
    package = reference_to(component).partition(":")[0].partition(".")[0]
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    if package in folders.RESERVED or not folders.is_installed(file):
        return None
    for name in metadata.packages_distributions().get(package, ()):
        distribution = metadata.distribution(name)
        origin = distribution.read_text("direct_url.json") or ""  # PEP 610: from a folder, a file or git
        is_conda = "conda" in (distribution.read_text("INSTALLER") or "")  # which names its build's folder
        if is_conda or not re.search(r'"file:|"vcs_info"', origin):
            return None
    return package
