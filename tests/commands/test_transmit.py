"""`listdec transmit` on the command line."""

import listdec_jax as ld
from listdec_jax.bitstream import annexb
from listdec_jax.video.encode import encode
from tests.repair.captures import units_of
from tests.support import raw_bytes, write_y4m


def test_transmit_takes_files_as_people_have_them(listdec, frames, tmp_path):
    odd = [frame.crop(0, 0, 35, 51) for frame in frames[:2]]
    video = write_y4m(tmp_path / "mixed é.Y4M", odd)
    video.write_bytes(video.read_bytes().replace(b"Ip", b"Im", 1))  # FFmpeg refuses mixed interlacing
    (tmp_path / "a_51x35.YUV").write_bytes(b"".join(map(raw_bytes, odd)))
    for source, rate in ((video, 25), (tmp_path / "a_51x35.YUV", 30)):
        assert listdec("transmit", source, "-o", tmp_path / "rx.pcap", "--qp=0")[0] == 0
        ld.repair_capture(tmp_path / "rx.pcap", tmp_path / "out.265")
        assert annexb.split((tmp_path / "out.265").read_bytes()) == units_of(encode(odd, 0, rate=rate))
