import pytest

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.link.links import ETHERNET
from tests.repair.captures import capture_of


@pytest.fixture
def receive(tmp_path):
    """Repairs frames, or a capture's bytes. Gives the units, or the path of an MP4, and the report."""

    def run(frames, link=ETHERNET, cut=0, scorer="first", name="out.265", **options):
        data = frames if isinstance(frames, bytes) else capture_of(frames, link)
        (tmp_path / "rx.pcap").write_bytes(data[: len(data) - cut])
        report = ld.repair_capture(tmp_path / "rx.pcap", out := tmp_path / name, scorer=scorer, **options)
        return out if name.endswith("mp4") else annexb.split(out.read_bytes()), report

    return run
