"""The one door for a user's code: a config file, a model, a loss, a kind of damage or a metric.

A *component* is given as the object itself, or as a *reference*: "FILE.py:NAME" or "MODULE:NAME". No other
package imports, runs or trusts one, and they all come in by the names below.

    trust     Decides what may run: a name from a stored file does not, unless the user trusts that file.
    names     Tells a user's component from a built-in name, and names it.
    loading   Finds the object behind a reference, and runs config files.
    calling   Calls a component with the arguments that it names, and makes one line of its errors.
    folders   Lets a file import the files beside it, as they were when it was loaded.
    sources   Gives a component's source text as it was loaded, from a file or from a notebook's cells.
    copies    Keeps that text in a model's folder.
    portable  Carries a function to worker processes.
"""

from listdec_jax.user_code.calling import arguments_for, blamed_on, call, parameters_of
from listdec_jax.user_code.copies import save_class, saved_class, saved_source
from listdec_jax.user_code.folders import as_first_loaded, is_installed
from listdec_jax.user_code.loading import resolve, run_file
from listdec_jax.user_code.names import describe, is_users, own_package, reference_to
from listdec_jax.user_code.portable import Portable
from listdec_jax.user_code.sources import Source, source_of
from listdec_jax.user_code.trust import class_to_run, from_a_file

__all__ = [
    "Portable",
    "Source",
    "arguments_for",
    "as_first_loaded",
    "blamed_on",
    "call",
    "class_to_run",
    "describe",
    "from_a_file",
    "is_installed",
    "is_users",
    "own_package",
    "parameters_of",
    "reference_to",
    "resolve",
    "run_file",
    "save_class",
    "saved_class",
    "saved_source",
    "source_of",
]
