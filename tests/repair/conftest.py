"""The fixture that runs the receiver."""

import pytest

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.link.links import ETHERNET
from tests.repair.captures import capture_of


@pytest.fixture
def receive(tmp_path):
    """Repairs link frames or a capture's bytes. Returns the NAL units or an MP4's path, and the report."""

    def run(link_frames, link=ETHERNET, cut=0, scorer="first", name="out.265", **options):
        data = link_frames if isinstance(link_frames, bytes) else capture_of(link_frames, link)
        (tmp_path / "rx.pcap").write_bytes(data[: len(data) - cut])
        report = ld.repair_capture(tmp_path / "rx.pcap", out := tmp_path / name, scorer=scorer, **options)
        return out if name.endswith("mp4") else annexb.split(out.read_bytes()), report

    return run
