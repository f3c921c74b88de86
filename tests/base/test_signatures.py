import pydoc
import typing

import gause_bayes as gb


def test_help_spells_out_no_types():
    fit = gb.fit_regression(gb.datasets.load("yeast"))
    results = type(fit), type(fit.data), type(fit.community)
    for public in (*results, *(getattr(gb, name) for name in gb.__all__)):
        text = pydoc.render_doc(public, renderer=pydoc.plaintext)
        # A dataclass also lists the start of its __annotations__, in one line.
        assert [
            x for x in text.splitlines() if "._typing" in x and "__annotations__" not in x
        ] == []
    assert "predict(times=None, prob=0.95, *, N0=None)" in pydoc.plain(
        pydoc.render_doc(fit.predict)
    )
    assert typing.get_type_hints(gb.fit_bayes)["draws"] is int
