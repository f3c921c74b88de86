import io
from contextlib import redirect_stdout

import pytest

import gause_bayes as gb
from gause_bayes.base.spelling import Printable


def on_console(thing, encoding):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as console:
        print(thing, end="", flush=True)
    return console.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("utf-8", "√2 ± Wölfe ж"),
        ("cp1252", "sqrt 2 ± Wölfe \\u0436"),
        ("cp1251", "sqrt 2 ± W\\xf6lfe ж"),
    ],
)
def test_only_what_the_console_lacks_is_spelt_out(encoding, expected):
    text = Printable("√2 ± Wölfe ж")
    assert on_console(text, encoding) == expected
    assert text == repr(text) == "√2 ± Wölfe ж"


def test_a_model_prints_in_ascii():
    assert "sqrt count ~ Normal(sqrt N, sigma)" in on_console(gb.Model.plain(lag=True), "ascii")
