from listdec_jax.bitstream import codebooks


def test_exp_golomb_by_hand():
    words = ["1", "010", "011", "00100", "00101", "00110", "00", "000"]
    assert [codebooks.unsigned(4)(int("1" + w, 2)) for w in words] == [
        0,
        1,
        2,
        3,
        4,
        None,
        codebooks.MORE,
        None,
    ]
    assert [codebooks.signed(-1, 2)(int("1" + w, 2)) for w in words[:5]] == [0, 1, -1, 2, None]
