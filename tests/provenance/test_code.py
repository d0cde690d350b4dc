"""What counts as a change to a user's code."""

import functools
import importlib
import itertools
import linecache
import shutil
import sys

import numpy as np
import optax
import pytest

import listdec_jax as ld
from listdec_jax import user_code
from listdec_jax.provenance.code import has_source, of_component
from tests.support import finished

CODE = """
import functools, jax, flax.linen as nn, numpy as np
from flax import nnx

GAIN = 2.0
TABLE = np.arange(3)

def helper(x, power=2):
    return GAIN * x ** power + TABLE[0]

class Base(nn.Module):
    @property
    def gain(self):
        scale = 1
        return scale

    def head(self, x):
        return nn.relu(x)

class Net(Base):
    width: int = 8
    init: object = nn.initializers.normal(0.1)

    @nn.compact
    def __call__(self, rgb):
        return self.head(jax.jit(helper)(nn.Dense(self.width)(rgb)))

class Other(nnx.Module):
    def __call__(self, rgb):
        return jitted(rgb)

jitted = jax.jit(helper)

def unrelated():
    return 1
"""
_numbers = itertools.count()


def in_a_notebook(*cells):
    """Runs cells as IPython does: each leaves its text in `linecache`, and in the history."""
    names = {"__name__": "__main__", "_ih": []}
    for cell in cells:
        name = f"<cell {next(_numbers)}>"
        linecache.cache[name] = len(cell), None, cell.splitlines(True), name
        names["_ih"].append(cell)
        exec(compile(cell, name, "exec"), names)
    return names


def digests(code):
    names = in_a_notebook(code)
    return {name: of_component(names[name]) for name in ("Net", "Other")}


@pytest.fixture
def digest_of(tmp_path):
    """Writes a config file, and hashes the component that its `get_config` returns."""

    def digest(text, *arguments):
        (tmp_path / "mine.py").write_text(text)
        digest = of_component(user_code.run_file(tmp_path / "mine.py")["get_config"](*arguments))
        assert has_source(digest)
        return digest

    return digest


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("", "", []),
        ("def helper(x, power=2):", "\n# A comment.\ndef helper(x, power=2):\n    'A docstring.'\n", []),
        ("class Net(Base):", "class Net(Base):\n    'A docstring.'", []),
        ("return 1", "return 2", []),
        ("GAIN = 2.0", "GAIN = 3.0", ["Net", "Other"]),
        ("arange(3)", "ones(3)", ["Net", "Other"]),
        ("power=2", "power=3", ["Net", "Other"]),
        ("GAIN * x", "GAIN / x", ["Net", "Other"]),
        ("scale = 1", "scale = 2", ["Net"]),
        ("nn.relu", "nn.gelu", ["Net"]),
        ("int = 8", "int = 9", ["Net"]),
        ("normal(0.1)", "normal(0.2)", ["Net"]),
    ],
)
def test_a_model_changes_with_all_that_it_uses_and_with_nothing_else(old, new, changed):
    before, after = digests(CODE), digests(CODE.replace(old, new, 1))
    assert [name for name in before if before[name] != after[name]] == changed


def test_the_same_code_is_the_same_in_any_file_and_in_a_notebook(tmp_path):
    for file in ("first.py", "second.py"):
        (tmp_path / file).write_text(CODE)
        assert {name: of_component(f"{tmp_path}/{file}:{name}") for name in ("Net", "Other")} == digests(CODE)


def test_arguments_closures_and_an_objects_fields_count():
    def scaled(gain):
        return lambda rgb: gain * rgb.mean()

    class Metric:
        def __init__(self, gain):
            self.weights = np.full(2, gain)

        def __call__(self, rgb):
            return self.weights

    for make in (
        scaled,
        Metric,
        lambda gain: functools.partial(np.percentile, q=gain),
        lambda gain: Metric(gain).__call__,
    ):
        assert of_component(make(1)) == of_component(make(1)) != of_component(make(2))


@pytest.mark.parametrize(
    "metric",
    [
        "import gains\ndef f(rgb):\n    return gains.of(rgb)",
        "def f(rgb):\n    import gains\n    return gains.of(rgb)",
    ],
)
def test_a_file_beside_it_counts(tmp_path, metric):
    (tmp_path / "metric.py").write_text(metric)
    found = []
    for helper in ("return 1", "return 1  # one", "return 20"):
        (tmp_path / "gains.py").write_text(f"def of(rgb):\n    {helper}\n")
        found.append(of_component(f"{tmp_path}/metric.py:f"))
    assert found[0] == found[1] != found[2]


HEAD = "import functools, jax, flax.linen as nn\nfrom flax import nnx\n"
BLOCK = "class Block(nn.Module):\n    def __call__(self, x):\n        return 2 * x\n"
# Each has one 2 that matters, and ends in what `get_config` returns.
HIDING = {
    "remat": BLOCK + "Wrapped = nn.remat(Block)\nclass Net(nn.Module):\n    block = Wrapped\n=> Net",
    "a transformed class": BLOCK + "=> nn.jit(Block)",
    "jit": "class Net(nn.Module):\n    @nn.jit\n    def __call__(self, x):\n        return 2 * x\n=> Net",
    "nnx.jit": "@nnx.jit\ndef f(x):\n    return 2 * x\nclass Net(nnx.Module):\n    g = f\n=> Net",
    "a gradient rule": "@jax.custom_vjp\ndef f(x):\n    return x\n"
    "f.defvjp(lambda x: (x, 0), lambda _, g: (2 * g,))\n=> f",
    "a registry": "R = {}\ndef add(f):\n    R['a'] = f\n"
    "@add\ndef a():\n    return 2\ndef f():\n    return R['a']()\n=> f",
    "a branch": "if 2 > 2.5:\n    def f(x):\n        return x\nelse:\n    def f(x):\n        return -x\n=> f",
    "a lambda": "=> [lambda x: x, lambda x: 2 * x][1]",
    "a partial": "def f(x, gain):\n    return gain * x\n=> functools.partial(f, gain=2)",
    "a factory": "def make(gain):\n    class Net(nn.Module):\n"
    "        width: int = gain\n    return Net\n=> make(2)",
    "a function that is set": "f = abs\ndef g(x):\n    return f(x)\n"
    "=> globals().update(f=[min, max][2 % 2]) or g",
    "a global that is set": "G = {}\ndef f(x):\n    return G['gain'] * x\n=> G.update(gain=2) or f",
}


@pytest.mark.parametrize("name", HIDING)
def test_nothing_hides_an_edit_and_more_steps_are_none(digest_of, name):
    text = HEAD + HIDING[name].replace("=> ", "def get_config():\n    steps = 100\n    return ")
    first = digest_of(text)
    assert digest_of("# A comment.\n" + text.replace("100", "500")) == first
    assert digest_of(text.replace("2", "3", 1)) != first


def test_a_table_that_is_filled_on_first_use_and_a_moved_folder_are_no_change(tmp_path):
    (tmp_path / "here").mkdir()
    (tmp_path / "here" / "mine.py").write_text(
        "import os, pathlib\n"
        "HERE, NAME, SIZE, SEEN = pathlib.Path(__file__).parent, os.path.dirname(__file__), None, {}\n"
        "def f(x):\n    global SIZE\n    SIZE = SEEN['size'] = len(NAME + str(HERE) + __file__)\n"
        "    return SIZE * SEEN['size']\n"
    )
    function = user_code.resolve(f"{tmp_path}/here/mine.py:f", "")
    unused = of_component(function)
    function(1)
    moved = shutil.move(tmp_path / "here", tmp_path / "elsewhere")
    assert of_component(function) == of_component(f"{moved}/mine.py:f") == unused


def test_a_notebook_counts_by_the_last_run_of_each_cell():
    table, other_table, model = "TABLE = [1]", "TABLE = [2]", "def f(x):\n    return TABLE[x]"
    first = of_component(in_a_notebook(table, model)["f"])
    assert of_component(in_a_notebook(table, model, other_table, "x = 5", table, model)["f"]) == first
    assert of_component(in_a_notebook(table, model, other_table)["f"]) != first
    assert of_component(in_a_notebook(table, model, "TABLE[0] = 2")["f"]) != first
    # An object that was made before its cell was edited is still the old code.
    assert of_component(in_a_notebook(table, model, "old = f", model + " + 1")["old"]) == first


def test_a_module_that_python_has_imported_counts_as_it_was_then(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (file := tmp_path / "imported_net.py").write_text("def f(x):\n    return x\n")
    module = importlib.import_module("imported_net")
    first = of_component(module.f)
    file.write_text("def f(x):\n    return -x\n")
    assert of_component(module.f) == first
    assert of_component(importlib.reload(module).f) != first

    importlib.reload(module)
    file.write_text("def f(x):\n    return 0\n")  # before we could see what ran
    with pytest.raises(ld.InputError, match="edited since Python loaded it"):
        of_component(module.f)


def test_a_script_on_the_command_line_has_source_too(python, tmp_path):
    code = "def f(x):\n    return x\n"
    (tmp_path / "mine.py").write_text(code)
    script = f"{code}from listdec_jax.provenance.code import of_component\nprint(of_component(f))"
    assert finished(python("-c", script, "an argument")).strip() == of_component(f"{tmp_path}/mine.py:f")


def test_an_installed_package_of_the_users_counts_and_a_library_does_not(tmp_path, monkeypatch):
    package = tmp_path / "site-packages" / "installed_nets"
    package.mkdir(parents=True)
    monkeypatch.syspath_prepend(package.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (package / "__init__.py").write_text("from . import blocks\ndef f(x):\n    return blocks.GAIN * x\n")
    (package / "blocks.py").write_text("GAIN = [1]")
    first = of_component("installed_nets:f")
    (package / "blocks.py").write_text("GAIN = [1]\nOTHER = 2")
    importlib.reload(sys.modules["installed_nets.blocks"])
    assert of_component("installed_nets:f") != first
    assert user_code.own_package(optax.l2_loss) is None


def test_a_neighbours_global_counts_by_its_value_unless_that_file_fills_it(digest_of, tmp_path):
    (tmp_path / "gains.py").write_text(
        "GAIN, TABLE = 4.0, None\ndef fill():\n    global TABLE\n    TABLE = 1\n"
        "def gain():\n    return GAIN * TABLE\n"
    )
    text = (
        "import gains\nfrom gains import fill, gain\ndef f(x):\n    fill()\n    return gain() * x\n"
        "def get_config(value):\n    gains.GAIN = value\n    return f\n"
    )
    first = digest_of(text, 4.0)
    assert digest_of(text, 0.5) != first
    assert digest_of(text.replace("    return f\n", "    f(1)\n    return f\n"), 4.0) == first
