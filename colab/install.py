# Installs listdec_jax, if it is missing or old. SOURCE may name a folder, a zip, a wheel or a git address.
SOURCE = ""  # @param {type:"string"}
REPOSITORY = ""
RELEASE = "0.5.0"  # for which this notebook is written

import importlib.metadata
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from packaging.version import Version


def default_source() -> str:
    """Returns the checkout that holds this notebook, or else the repository, or else an uploaded file."""
    for folder in (Path.cwd(), *Path.cwd().parents):
        if (folder / "pyproject.toml").exists() and (folder / "listdec_jax").is_dir():
            return str(folder)
    if REPOSITORY:
        return REPOSITORY
    if "google.colab" in sys.modules:
        from google.colab import files

        print("Choose the repository's zip, or a wheel of listdec_jax.")
        for name in files.upload():
            return name
    return input("The path of the repository's folder or zip, or of a wheel: ").strip()


def pip_target(source: str) -> str:
    """Turns a source into what pip takes. A zip may hold the project at any depth."""
    if "://" in source:
        return source if source.endswith((".whl", ".zip")) else "git+" + source.removeprefix("git+")
    path = Path(source).expanduser().resolve()
    if path.suffix == ".whl" and (name := re.sub(r" ?\(\d+\)", "", path.name)) != path.name:
        # A second upload is named "... (1).whl", which pip refuses.
        return str(shutil.copy(path, Path(tempfile.mkdtemp()) / name))
    if path.suffix != ".zip":
        return str(path)
    unpacked = Path(tempfile.mkdtemp())
    shutil.unpack_archive(path, unpacked)
    return str(next((found.parent for found in sorted(unpacked.rglob("pyproject.toml"))), unpacked))


installed = importlib.metadata.distributions(name="listdec-jax")
if SOURCE or not any(Version(package.version) >= Version(RELEASE) for package in installed):
    command = [sys.executable, "-m", "pip", "install", "--quiet", pip_target(SOURCE or default_source())]
    installation = subprocess.run(command, capture_output=True, text=True)
    if installation.returncode:
        raise RuntimeError(f"pip failed. Correct SOURCE, and run this cell again.\n{installation.stderr}")
    importlib.invalidate_caches()
    if {"listdec_jax", "tensorflow_datasets"} & sys.modules.keys():
        print("Restart the session before you go on: it still holds the code from before this installation.")
print("listdec_jax", importlib.metadata.version("listdec-jax"))
