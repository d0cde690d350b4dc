"""Tables as CSV and as Markdown."""

import html
import random
import re

import pytest

from listdec_jax.output.tables import for_terminal, in_markdown, markdown, to_csv


def test_text_stays_text_in_csv():
    assert to_csv([["=1+1", 'a,"b"', "-1.5", "-A1"]]) == '\'=1+1,"a,""b""",-1.5,\'-A1\r\n'


def test_any_name_stays_text_in_markdown():
    markdown_it = pytest.importorskip("markdown_it", reason="needs a Markdown parser to compare with")
    pieces = [*"|*_`\\~[]()<>&!#a1 /", "<b>", "&amp;", "](x)", "__", "~~", "<1@a.b>", "<!--", "-->"]
    rng = random.Random(0)
    names = ["".join(rng.choices(pieces, k=6)).strip() for _ in range(2000)]
    parser = markdown_it.MarkdownIt().enable(["table", "strikethrough"])
    shown = re.findall("<td>(.*)</td>", parser.render(markdown([["Name"], *zip(names)])))
    assert not any("<" in cell for cell in shown) and list(map(html.unescape, shown)) == names


def test_ordinary_names_and_terminals_get_no_backslashes():
    for name in (
        "inter_qp37",
        "loss.function=~/idea.py:logistic",
        "<0.001",
        "-1.5 ± 2 (8/10; 49%)",
        "[0, 1]",
    ):
        assert in_markdown(name) == name
    assert "| __main__:<lambda> * |" in for_terminal([["__main__:<lambda> *"]])
