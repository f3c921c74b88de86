"""Files of every format must open for ever. Never write them again to make these tests pass.

The tables beside them are what each fit gave before it was saved.
"""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb
from gause_bayes.bayes.compat import arviz
from gause_bayes.storage.files import FORMAT

HERE = Path(__file__).parent
FOLDER = HERE / "format_1"
FILES = sorted(f"{path.parent.name}/{path.stem}" for path in HERE.glob("format_*/*.nc"))
TABLES = {
    "format_7/bayes": "yeast",
    "format_7/least_squares": "paramecium",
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


def test_every_format_has_files():
    assert {name.split("/")[0] for name in FILES} == {f"format_{k + 1}" for k in range(FORMAT)}


@pytest.mark.parametrize("name", FILES)
def test_a_file_gives_what_it_gave_also_when_saved_again_in_the_newest_format(name, tmp_path):
    first = gb.load(HERE / f"{name}.nc")
    first.save(tmp_path / "again.nc")
    with h5py.File(tmp_path / "again.nc") as file:
        assert file.attrs["gause_bayes_format"] == FORMAT
    summary = pd.read_csv(HERE / f"{name}_summary.csv", index_col=0)
    predictions = pd.read_csv(HERE / f"{name}_predictions.csv")
    for fit in (first, gb.load(tmp_path / "again.nc")):
        if hasattr(fit, "diagnostics"):  # Limits of 0 and infinity were once quantiles.
            limits = fit.summary()[["lower", "upper"]]
            summary[limits.columns] = summary[limits.columns].mask(
                np.abs(limits).isin([0, np.inf]), limits
            )
        pd.testing.assert_frame_equal(fit.summary()[summary.columns], summary, rtol=1e-9, atol=0)
        curves = fit.predict([0, 3, 7] if name.endswith("five_species") else None)
        pd.testing.assert_frame_equal(
            curves[predictions.columns], predictions, rtol=1e-5, check_dtype=False
        )
        assert (fit.model, fit.notes, fit.made_with) == (first.model, first.notes, first.made_with)
        assert all(finding.code for finding in (*fit.notes, *fit.warnings, *fit.data.notes))


@pytest.mark.parametrize("name", TABLES)
def test_the_counts_are_the_published_ones(name):
    counts = gb.load(HERE / f"{name}.nc").data.to_frame()
    assert len(counts.merge(gb.datasets.load(TABLES[name]).to_frame())) == len(counts)


@pytest.mark.parametrize("number", [1, 6])
def test_five_free_species_have_a_learnt_prior_only_from_format_6(number):
    fit = gb.load(HERE / f"format_{number}/five_species.nc")
    assert fit.model.shrinkage == ("shrinkage[scale]" in fit.summary().index) == (number == 6)


def test_the_posterior_has_its_model_and_seed_and_opens_in_arviz():
    fit = gb.load(FOLDER / "bayes.nc")
    assert fit.seed == 2**70
    assert fit.model == gb.Model.plain(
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


@pytest.mark.parametrize("method", ["bayes", "least_squares"])
def test_format_3_keeps_attributes_and_what_its_coefficients_mean(method):
    fit = gb.load(HERE / f"format_3/{method}.nc")
    assert fit.data.attributes.company.tolist() == ["alone", "alone", "mixed"]
    expected = pd.read_csv(HERE / f"format_3/{method}_at.csv", index_col=0)
    result = fit.at(company="mixed", volume=6).summary()[expected.columns]
    pd.testing.assert_frame_equal(result, expected, rtol=1e-5)


@pytest.mark.parametrize("method", ["bayes", "least_squares"])
def test_format_4_keeps_the_protocol_and_indirect_readings(method):
    fit = gb.load(HERE / f"format_4/{method}.nc")
    counts = pd.read_csv(HERE / f"format_4/{method}_counts.csv")
    pd.testing.assert_frame_equal(fit.data.to_frame()[counts.columns], counts, rtol=1e-5)
    assert fit.model.transfers[1] == gb.Transfer(5.5, 0.8, "aurelia", "mixed")
    assert fit.model.perturbations == (gb.Perturbation("heat", 6, 8, ["mixed", "aurelia_alone"]),)
    assert (fit.model.dilution, fit.data.relative) == (0.01, method == "bayes")


def test_format_7_keeps_codes_settings_and_escaped_names():
    squares, post = (gb.load(HERE / f"format_7/{name}.nc") for name in ("least_squares", "bayes"))
    assert squares.aliases is False
    assert "kind_chosen" in [note.code for note in squares.notes]
    assert {"low_ess"} <= {problem.code for problem in post.diagnostics.problems}
    draws = post.sampled.draws.groups["posterior"]
    assert (draws.attrs["retries"], draws.attrs["thinning"]) == (0, 1)
    np.testing.assert_array_equal(draws["r1/r2"].isel(lab=1), 2 * draws["r"].sum("species"))
    assert draws.coords["lab name"].values.tolist() == ["Ann Arbor", "Leiden"]


def test_the_notes_of_an_old_fit_still_tell_its_methods(tmp_path):
    notes = {
        "kind_chosen": "Kind 'auto' chose predation, with hare as the prey.",
        "run_discarded": "Run 1 failed its checks (3 divergences) and its draws were discarded.",
        "run_extended": "Run 2 was too short (0 divergences). The chains went on for as long again",
        "uncoded": "Run the experiment again.",
    }
    with h5py.File(shutil.copy(FOLDER / "bayes.nc", tmp_path), "r+") as file:
        file.attrs["notes"] = json.dumps(list(notes.values()))
    assert {note.code: note for note in gb.load(tmp_path / "bayes.nc").notes} == notes


def test_an_old_fit_keeps_priors_and_formulas_that_would_now_be_read_otherwise():
    fit = gb.load(HERE / "format_3/quirks.nc")
    assert fit.priors["r[y]"] == gb.Prior("LogNormal", mu=0, sigma=1)
    assert fit.model.priors["sigma"] == gb.Prior("Exponential", scale=5)
    expected = pd.read_csv(HERE / "format_3/quirks_at.csv", index_col=0)
    pd.testing.assert_frame_equal(fit.at(x=0.7).summary()[expected.columns], expected, rtol=1e-5)


def test_an_old_fit_gets_back_the_users_names_that_its_version_could_not_read():
    draws = gb.load(HERE / "format_3/quirks.nc").sampled.draws.groups["posterior"]
    np.testing.assert_array_equal(draws["r1/r2"], 2 * draws["r"].sum("species"))
    assert draws.coords["lab name"].values.tolist() == ["Ann Arbor", "Leiden"]
    assert draws["day"].values[1] == np.datetime64("2021-03-01")


@pytest.mark.parametrize("method", ["bayes", "least_squares"])
def test_format_7_keeps_equations_as_text_and_the_data_as_given(method):
    path = HERE / f"format_7/equations_{method}.nc"
    with h5py.File(path) as file:
        text = json.loads(file.attrs["model"])["kind"]["equations"]
        assert "a" not in file["posterior" if method == "bayes" else "curve"]
    fit = gb.load(path)
    assert text.startswith("# A flows into B") and fit.model.kind == gb.Equations(text)
    assert fit.data.species == ("B",)
    hidden = fit.predict([2]).query("species == 'A'").estimate
    r = fit.summary().estimate["r"]
    np.testing.assert_allclose(hidden, 100 * np.exp(-2 * r * np.array([1, 2])), rtol=1e-3)


def test_equations_in_a_file_are_never_run(tmp_path):
    path = shutil.copy(HERE / "format_7/equations_least_squares.nc", tmp_path)
    with h5py.File(path, "r+") as file:
        model = json.loads(file.attrs["model"])
        model["kind"]["equations"] = f"dB/dt = open({str(tmp_path / 'ran')!r}, 'w')"
        file.attrs["model"] = json.dumps(model)
    with pytest.raises(gb.DataError, match="Line 1 of the equations"):
        gb.load(path)
    assert not (tmp_path / "ran").exists()


def test_format_8_keeps_the_error_model_and_the_order_of_levels():
    fit = gb.load(HERE / "format_8/bayes.nc")
    model, labels = fit.model, set(fit.summary().index)
    assert (model.process_noise, model.noise, model.replicates) == (True, "power", "different")
    assert {"noise_power[x]", "K[x]:sd[culture]", "r[x]:medium[poor]"} <= labels
    assert gb.load(HERE / "format_7/bayes.nc").model.replicates == "identical"
