"""Files of every format must open for ever. Never write them again to make these tests pass.

The tables beside them are what each fit gave before it was saved.
"""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.bayes.compat import arviz

HERE = Path(__file__).parent
FOLDER = HERE / "format_1"
TABLES = {
    "format_5/bayes": "hare_lynx",
    "format_5/least_squares": "paramecium",
    "format_3/bayes": "paramecium",
    "format_3/least_squares": "paramecium",
    "format_2/bayes": "paramecium",
    "format_2/from_pymc": "yeast",
    "format_2/least_squares": "paramecium",
    "format_1/bayes": "hare_lynx",
    "format_1/least_squares": "paramecium",
    "format_1/regression": "hare_lynx",
    "format_1/gause": "faking_gause",
    "format_1/gauser": "yeast",
}


@pytest.mark.parametrize("method", TABLES)
def test_the_file_gives_what_it_gave_when_it_was_written(method):
    fit = gb.load(HERE / f"{method}.nc")
    summary = pd.read_csv(HERE / f"{method}_summary.csv", index_col=0)
    pd.testing.assert_frame_equal(fit.summary()[summary.columns], summary, rtol=1e-9, atol=0)
    predictions = pd.read_csv(HERE / f"{method}_predictions.csv")
    pd.testing.assert_frame_equal(fit.predict()[predictions.columns], predictions, rtol=1e-5)
    counts = fit.data.to_frame()
    published = gb.datasets.load(TABLES[method]).to_frame()
    assert len(counts.merge(published)) == len(counts)


@pytest.mark.parametrize("number", [1, 6])
def test_five_free_species_have_a_learnt_prior_only_from_format_6(number, tmp_path):
    stem = HERE / f"format_{number}/five_species"
    gb.load(f"{stem}.nc").save(tmp_path / "again.nc")
    for fit in (gb.load(f"{stem}.nc"), gb.load(tmp_path / "again.nc")):
        summary = pd.read_csv(f"{stem}_summary.csv", index_col=0)
        pd.testing.assert_frame_equal(fit.summary()[summary.columns], summary, rtol=1e-9, atol=0)
        predictions = pd.read_csv(f"{stem}_predictions.csv")
        pd.testing.assert_frame_equal(
            fit.predict([0, 3, 7]), predictions, rtol=1e-5, check_dtype=False
        )
        assert fit.model.shrinkage == ("shrinkage[scale]" in summary.index) == (number == 6)
    with h5py.File(tmp_path / "again.nc") as file:
        assert file.attrs["gause_bayes_format"] == number


def test_the_posterior_has_its_model_and_seed_and_opens_in_arviz():
    fit = gb.load(FOLDER / "bayes.nc")
    assert fit.seed == 2**70
    assert fit.model == gb.Model(
        "predation",
        prey=fit.model.prey,
        signs={"a[lynx,lynx]": 0},
        priors={"r": fit.priors["r[hare]"]},
        noise="lognormal",
        process_noise=True,
        pulses=[gb.Pulse(1903.5, "hare", 2), gb.Pulse(1906.5, "lynx")],
    )
    assert fit.priors["r[hare]"].params == pytest.approx(gb.Prior.between(0.1, 3).params)
    expected = pd.read_csv(FOLDER / "bayes_summary.csv", index_col=0).estimate["a[hare,lynx]"]
    for idata in (fit.idata, arviz().from_netcdf(str(FOLDER / "bayes.nc"))):
        draws = idata["posterior"]["a"].sel(species="hare", effect_of="lynx")
        assert np.median(draws) == pytest.approx(expected)


def test_format_2_keeps_known_values_and_a_users_variables():
    model = gb.load(HERE / "format_2/bayes.nc").model
    assert (model.fixed, model.start) == ({"K[aurelia]": 500, "N0[caudatum]": 1, "sigma": 1}, -1)
    idata = gb.load(HERE / "format_2/from_pymc.nc").idata
    assert "bias" in idata["posterior"] and "assay" in idata["log_likelihood"]


def test_a_fit_is_written_in_the_oldest_format_that_holds_it(tmp_path):
    for name in TABLES:
        gb.load(HERE / f"{name}.nc").save(tmp_path / "fit.nc")
        with h5py.File(tmp_path / "fit.nc") as file:
            assert name.startswith(f"format_{file.attrs['gause_bayes_format'].item()}")


@pytest.mark.parametrize("method", ["bayes", "least_squares"])
def test_format_3_keeps_attributes_and_what_its_coefficients_mean(method):
    fit = gb.load(HERE / f"format_3/{method}.nc")
    assert fit.data.attributes.company.tolist() == ["alone", "alone", "mixed"]
    expected = pd.read_csv(HERE / f"format_3/{method}_at.csv", index_col=0)
    found = fit.at(company="mixed", volume=6).summary()[expected.columns]
    pd.testing.assert_frame_equal(found, expected, rtol=1e-5)
