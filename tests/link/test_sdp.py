from listdec_jax.link.sdp import formats_in


def test_a_port_count_gives_every_other_port_and_a_broken_media_line_costs_only_itself():
    description = b"""v=0
        m=audio 6000 RTP/AVP 111
        a=rtpmap:111 opus/48000/2
        m=video 7000
        a=rtpmap:98 H265/90000
        m=video 5004/2 RTP/AVP 96
        a=rtpmap:96 H264/90000
        a=fmtp:96 sprop-parameter-sets=Z0I=,aM4=
    """
    assert [(one.port, one.encoding, one.parameter_sets) for one in formats_in(description)] == [
        (6000, "OPUS", ()),
        (5004, "H264", (b"\x67\x42", b"\x68\xce")),
        (5006, "H264", (b"\x67\x42", b"\x68\xce")),
    ]
