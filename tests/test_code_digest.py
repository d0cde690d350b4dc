"""What counts as a change to a user's code."""

import functools
import itertools

import numpy as np
import pytest
from listdec_jax.code_digest import of_component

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
_files = itertools.count()


def digests(code):
    """Runs the code as a notebook's cell, which has no file."""
    names = {"__name__": "__main__"}
    exec(compile(code, f"<cell {next(_files)}>", "exec"), names)
    return {name: of_component(names[name]) for name in ("Net", "Other")}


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


def test_the_place_of_the_file_does_not_count(tmp_path):
    for name in ("first.py", "second.py"):
        (tmp_path / name).write_text(CODE)
    for name in ("Net", "Other"):
        assert of_component(f"{tmp_path}/first.py:{name}") == of_component(f"{tmp_path}/second.py:{name}")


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
