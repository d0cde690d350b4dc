"""Tables as CSV."""

from listdec_jax.tables import to_csv


def test_text_stays_text_in_csv():
    assert to_csv([["=1+1", 'a,"b"', "-1.5", "-A1"]]) == '\'=1+1,"a,""b""",-1.5,\'-A1\r\n'
