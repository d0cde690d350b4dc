"""The notebooks' first cell, in a session that has the package already."""

import subprocess
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import pytest

import listdec_jax as ld

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("installed", "replaced"), [("0.3.0", True), (ld.__version__, False), ("10.0", False)]
)
def test_an_older_release_is_replaced_and_the_session_must_restart(installed, replaced, monkeypatch, capsys):
    commands = []
    monkeypatch.setattr(metadata, "distributions", lambda name: iter([SimpleNamespace(version=installed)]))
    monkeypatch.setattr(metadata, "version", lambda name: installed)
    monkeypatch.setattr(
        subprocess, "run", lambda command, **_: commands.append(command) or SimpleNamespace(returncode=0)
    )
    monkeypatch.chdir(ROOT)
    cell = {}
    exec((ROOT / "colab" / "install.py").read_text(), cell)
    assert cell["RELEASE"] == ld.__version__
    assert bool(commands) == ("Restart the session" in capsys.readouterr().out) == replaced
