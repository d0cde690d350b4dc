from listdec_jax.link import udp


def test_the_checksum_example_of_rfc_1071():
    assert udp.word_sum(bytes.fromhex("0001f203f4f5f6f7")) == 0xDDF2
