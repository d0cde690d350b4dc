"""Copies install.py into each notebook's first code cell, and spreads the repository's address.

    python colab/sync.py

The address has one place: `Repository`, under `[project.urls]` in pyproject.toml. Once it is set, the
notebooks install from it, and the README's links open them in Colab.
"""

import re
import tomllib
from pathlib import Path

import nbformat

_NOTEBOOK_LINK = re.compile(r"\]\([^)]*?(colab/\w+\.ipynb)\)")
_GITHUB = "https://github.com/"


def sync(root: Path) -> None:
    """Brings the notebooks and the README of the checkout at `root` up to date."""
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    address = project.get("urls", {}).get("Repository", "").rstrip("/").removesuffix(".git")

    install = (root / "colab" / "install.py").read_text().strip()
    for path in (root / "colab").glob("*.ipynb"):
        notebook = nbformat.read(path, as_version=4)
        first_cell = next(cell for cell in notebook.cells if cell.cell_type == "code")
        first_cell.source = install.replace('REPOSITORY = ""', f'REPOSITORY = "{address}"')
        nbformat.write(notebook, path)

    readme = root / "README.md"
    readme.write_text(_NOTEBOOK_LINK.sub(rf"]({_colab_prefix(address)}\1)", readme.read_text()))


def _colab_prefix(address: str) -> str:
    """Gives what goes before a notebook's path in a link. Colab opens notebooks from GitHub alone."""
    if not address.startswith(_GITHUB):
        return ""
    return f"https://colab.research.google.com/github/{address.removeprefix(_GITHUB)}/blob/main/"


if __name__ == "__main__":
    sync(Path(__file__).parents[1])
