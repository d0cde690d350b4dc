import pytest

from listdec_jax import InputError
from listdec_jax.bitstream import annexb
from listdec_jax.bitstream.codecs import detect_codec


def test_other_bytes_are_no_stream():
    with pytest.raises(InputError, match="not an HEVC"):
        detect_codec(annexb.split(b"some text"))
