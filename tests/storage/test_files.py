"""Writing files."""

import pytest

from listdec_jax.storage import files


def test_a_failed_write_leaves_the_old_file(tmp_path):
    files.write(tmp_path / "a", "old")
    with pytest.raises(OSError), files.atomic(tmp_path / "a") as partial:
        partial.write_text("half")
        raise OSError("No space left on device")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
