"""The package's public names."""

import importlib.metadata
import subprocess
import sys

import pytest

import listdec_jax as ld


@pytest.mark.parametrize("name", ld.__all__)
def test_a_public_name_is_a_function_or_a_class(name):
    assert callable(getattr(ld, name))


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(ld, "absent")


def test_the_installed_package_holds_the_stub_that_lists_its_names(tmp_path):
    if not list(importlib.metadata.distributions(name="listdec-jax")):
        pytest.skip("the package is not installed")
    # Isolated mode leaves this clone off the path.
    command = [sys.executable, "-I", "-c", "import listdec_jax; assert 'select' in dir(listdec_jax)"]
    subprocess.run(command, cwd=tmp_path, check=True)
