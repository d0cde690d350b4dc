from listdec_jax.link.rtp import RtpPacket


def test_rtp_with_contributors_extension_and_padding():
    data = bytes.fromhex("b1e0 0001 00000002 00000003 aaaaaaaa bede0001 bbbbbbbb") + b"video\0\0\3"
    assert RtpPacket.parse(data) == RtpPacket(1, 2, True, b"video", 3, 96)
