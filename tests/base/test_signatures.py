import pydoc
import typing

import gause_bayes as gb


def test_help_spells_out_no_types():
    fit = gb.fit_regression(gb.datasets.load("yeast"))
    for public in (*(getattr(gb, name) for name in gb.__all__), type(fit), fit.predict, fit.data):
        text = pydoc.render_doc(public, renderer=pydoc.plaintext)
        lines = [line for line in text.splitlines() if " = " not in line.partition("(")[0]]
        assert [line for line in lines if "._typing" in line or len(line) > 700] == []
    assert "predict(times=None, prob=0.95, *, N0=None)" in pydoc.plain(
        pydoc.render_doc(fit.predict)
    )
    assert typing.get_type_hints(gb.fit_bayes)["draws"] is int
