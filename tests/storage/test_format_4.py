"""Fits with transfers, drugs, totals, shares and instruments. Never write these files again."""

from pathlib import Path

import h5py
import pandas as pd
import pytest

import gause_bayes as gb

FOLDER = Path(__file__).parent / "format_4"


@pytest.mark.parametrize("method", ["bayes", "least_squares"])
def test_the_file_gives_what_it_gave_and_can_be_saved_again(method, tmp_path):
    gb.load(FOLDER / f"{method}.nc").save(tmp_path / "again.nc")
    with h5py.File(tmp_path / "again.nc") as file:
        assert file.attrs["gause_bayes_format"] == 4
    for fit in (gb.load(FOLDER / f"{method}.nc"), gb.load(tmp_path / "again.nc")):
        tables = {"summary": fit.summary().reset_index(), "counts": fit.data.to_frame()}
        tables["predictions"] = fit.predict()
        for name, found in tables.items():
            expected = pd.read_csv(FOLDER / f"{method}_{name}.csv")
            pd.testing.assert_frame_equal(found[expected.columns], expected, rtol=1e-5)
        assert fit.model.transfers[1] == gb.Transfer(5.5, 0.8, "aurelia", "mixed")
        assert fit.model.perturbations == (
            gb.Perturbation("heat", 6, 8, ["mixed", "aurelia_alone"]),
        )
        assert (fit.model.dilution, fit.data.relative) == (0.01, method == "bayes")
