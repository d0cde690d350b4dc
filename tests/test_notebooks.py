"""The notebooks in colab/: how they install the package, what they store, and that they run."""

import re
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import jax
import nbformat
import pytest
from huggingface_hub import constants
from nbclient import NotebookClient

from colab.sync import sync
from listdec_jax.config.check import check_config

ROOT = Path(__file__).parents[1]
INSTALL = (ROOT / "colab" / "install.py").read_text()
EXPECTED = {
    "repair": r"'default' decided [1-9]",
    "idea": r"<td>baseline</td>.*<td>idea</td>",
    "train_maniqa": r"The scorer is maniqa-long.*<td>maniqa-long</td>",
    "dataset": r"\(8, 224, 224, 3\).*\| my metric",
}
# The first cell of a test's run. The sample videos stand in for the corpus, and are in its cache already.
SMALL_CORPUS = """
import hashlib, itertools, pathlib, tempfile
import listdec_jax as ld
from listdec_jax.corpora import cache, catalogue
from tests.support import write_y4m

originals, corpus_rows = pathlib.Path(tempfile.mkdtemp(dir=".")), []
bikes = list(itertools.islice(ld.read_frames(ld.sample_clip("bikes")), 200))
for split, first in {"train": 35, "validation": 100, "test": 190}.items():
    frames = [frame.crop(0, 192, 256, 256) for frame in bikes[first : first + 4]]
    content = write_y4m(originals / f"{split}.y4m", frames).read_bytes()
    row = {"split": split, "name": split, "url": f"{split}.y4m", "width": 256, "height": 256, "terms": "-"}
    corpus_rows.append(row | {"bytes": len(content), "sha256": hashlib.sha256(content).hexdigest()})
catalogue._table = lambda corpus: corpus_rows
assert not cache.take_from(originals, catalogue.corpus_clips("open"))
"""


def read(name):
    return nbformat.read(ROOT / "colab" / f"{name}.ipynb", 4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def fill_in(notebook, **fields):
    """Changes form fields, as a user would."""
    for name, value in fields.items():
        (cell,) = (cell for cell in notebook.cells if re.search(rf"(?m)^{name} = .*# @param", cell.source))
        cell.source = re.sub(rf"(?m)^{name} = .*# @param", f"{name} = {value!r}  # @param", cell.source)


def shown(notebook):
    return str([cell.outputs for cell in code_cells(notebook)])


# Running


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "fields"),
    [("repair", {}), ("idea", {"SPLIT": "sample"}), ("train_maniqa", {}), ("dataset", {"CROP": "320x192"})],
)
def test_a_notebook_runs_and_shows_its_results(name, fields, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("HF_HUB_CACHE", constants.HF_HUB_CACHE)  # which would move with the next one
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "tfds"))
    notebook = read(name)
    fill_in(notebook, **fields)
    for cell in code_cells(notebook):
        cell.source = cell.source.replace(
            '{"data.dir"', '{"train.steps": 20, "data.train.views": 8, "data.dir"'
        )
    notebook.cells.insert(0, nbformat.v4.new_code_cell(SMALL_CORPUS))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert "image/" in shown(notebook) and re.search(EXPECTED[name], shown(notebook))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recipe", "window", "taps"), [("maniqa_long", 64, (0,)), ("maniqa", 224, (6, 7, 8, 9))]
)
def test_on_an_accelerator_the_training_notebook_trains_for_its_minutes(recipe, window, taps, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    notebook = read("train_maniqa")
    fill_in(notebook, RECIPE=recipe, MINUTES=45)
    _, fields, settings, *_ = code_cells(notebook)
    names = {}
    exec(f"{fields.source}\n{settings.source}", names)
    config = names["config"]
    check_config(config)
    assert (config.maniqa.window, config.maniqa.taps, config.maniqa.window_offset) == (window, taps, 4)
    assert names["trains"] and config.data.sources == "corpus:open" and config.train.minutes == 45


@pytest.mark.parametrize("name", EXPECTED)
def test_a_notebook_is_stored_with_small_outputs(name):
    outputs = shown(read(name))
    assert "image/" in outputs and re.search(EXPECTED[name], outputs)
    assert not re.search(r"Traceback|'stderr'|/tmp/|/home/|/root/", outputs)
    assert len(outputs) < 300_000


# Installing


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Runs the first cell in a folder, as if the package were missing, and returns what pip was given."""
    commands = []
    monkeypatch.setattr(metadata, "distributions", lambda name: iter([]))
    monkeypatch.setattr(metadata, "version", lambda name: "1")
    monkeypatch.setattr(
        subprocess, "run", lambda command, **_: commands.append(command) or SimpleNamespace(returncode=0)
    )

    def run(folder, cell=INSTALL):
        monkeypatch.chdir(folder)
        exec(cell, {})
        return commands[-1][-1]

    return run


def test_the_first_cell_installs_the_checkout_that_it_sits_in(install):
    assert install(ROOT / "colab") == str(ROOT.resolve())


@pytest.mark.parametrize("inside", ["", "listdec-main", "downloads/listdec"])
def test_in_colab_the_first_cell_asks_for_a_zip(install, inside, tmp_path, monkeypatch):
    project = tmp_path / "zipped" / inside
    project.mkdir(parents=True)
    (project / "pyproject.toml").write_text("the project")
    (tmp_path / "zipped" / "__MACOSX").mkdir()  # beside it, as in a zip from a Mac
    shutil.make_archive(tmp_path / "upload", "zip", tmp_path / "zipped")
    uploads = SimpleNamespace(upload=lambda: {"upload.zip": b""})
    monkeypatch.setitem(sys.modules, "google.colab", SimpleNamespace(files=uploads))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert Path(install(tmp_path), "pyproject.toml").read_text() == "the project"


def test_elsewhere_the_first_cell_asks_for_a_path(install, tmp_path, monkeypatch):
    monkeypatch.setattr("builtins.input", lambda prompt: "listdec_jax.whl ")
    assert install(tmp_path) == str(tmp_path.resolve() / "listdec_jax.whl")


def test_the_first_cell_takes_a_wheel_that_was_uploaded_twice(install, tmp_path, monkeypatch):
    (tmp_path / "listdec_jax-1-py3-none-any (1).whl").write_text("the newer wheel")
    monkeypatch.setattr("builtins.input", lambda prompt: "listdec_jax-1-py3-none-any (1).whl")
    wheel = Path(install(tmp_path))
    assert (wheel.name, wheel.read_text()) == ("listdec_jax-1-py3-none-any.whl", "the newer wheel")


@pytest.fixture
def checkout(tmp_path):
    """A copy of the files that `sync` reads and writes."""
    shutil.copytree(ROOT / "colab", tmp_path / "colab", ignore=shutil.ignore_patterns("__pycache__", "runs"))
    for name in ("README.md", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    return tmp_path


def test_the_notebooks_and_the_readme_are_in_sync(checkout):
    sync(checkout)
    for path in ["README.md", *(f"colab/{name}.ipynb" for name in EXPECTED)]:
        assert (checkout / path).read_text() == (ROOT / path).read_text(), "run python colab/sync.py"


def test_the_notebooks_and_the_readme_follow_the_repositorys_address(checkout, install):
    for owner in ("first", "second"):
        address = f"https://github.com/{owner}/listdec"
        (checkout / "pyproject.toml").write_text(f'[project.urls]\nRepository = "{address}.git"')
        sync(checkout)
    for name in EXPECTED:
        link = f"](https://colab.research.google.com/github/second/listdec/blob/main/colab/{name}.ipynb)"
        assert link in (checkout / "README.md").read_text()
        first_cell = code_cells(nbformat.read(checkout / "colab" / f"{name}.ipynb", 4))[0]
        assert install(checkout, first_cell.source) == f"git+{address}"
