import dataclasses
import errno
import inspect
import io
import json
import os
import subprocess
import sys
import warnings
from collections.abc import Mapping

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot as plt

import gause_bayes as gb
from gause_bayes.base.findings import Finding
from gause_bayes.bayes.compat import arviz, groups_of, has_data_tree, inference_data
from gause_bayes.fits.fit import Fit

pytestmark = pytest.mark.filterwarnings("ignore::gause_bayes.FitWarning")

ODD = {"hare": "=1+1", "lynx": "<script>$x^$/../y рысь"}
SHORT = {"draws": 30, "tune": 60, "chains": 2, "retries": 0, "progress": False}
GROUPS = ["posterior", "sample_stats", "observed_data", "posterior_predictive", "log_likelihood"]


def odd_data():
    return gb.read(gb.datasets.table("hare_lynx").rename(columns=ODD), time="year")


def full_model(**more):
    prey, predator = ODD.values()
    return gb.Model.plain(
        "predation",
        prey=prey,
        signs={f"a[{predator},{predator}]": 0},
        sampled_fraction=0.5,
        pulses=[gb.Pulse(1905.5, prey, 2), gb.Pulse(1910.5, predator, culture="all")],
        **more,
    )


def rich_posterior():
    priors = {"r": gb.Prior.between(0.1, 3), "sigma": gb.Prior("HalfNormal", sigma=1 / 3)}
    limits = {ODD["hare"]: 0.1}
    model = full_model(priors=priors, noise="lognormal", detection_limit=limits, process_noise=True)
    return gb.fit_bayes(odd_data(), model, seed=2**200 + 1, **SHORT)


def every_option():
    """With ``rich_posterior``, it leaves no argument of a model and no field of data unused."""
    done = {"transfers": [gb.Transfer([3, 6], 0.5, "x", "b")], "dilution": 0.01, "baseline": 1.0}
    done["perturbations"] = [gb.Perturbation("heat", 4, 5, ["a", "b"])]
    data = gb.simulate(
        gb.Community([1, -0.4], [[-0.005, -0.05], [0.01, -0.01]], ["x", "y"]),
        {"a": [30, 4], "b": [60, 8]},
        range(1, 12),
        attributes={"a": {"warm": "no"}, "b": {"warm": "yes"}},
        effects={"heat": [-0.3, 0]},
        total=True,
        sd=0.5,
        fraction=0.5,
        seed=0,
        **done,
    )
    forms = {"response": "holling2", "growth": "theta", "lag": True, "shrinkage": False}
    fixed = {"h": 0.01, "theta": 1.1, "lag": 0.1}
    model = gb.Model.plain(
        "predation", vary={"r[x]": "warm"}, fixed=fixed, start=0.5, **forms, **done
    )
    return gb.fit_least_squares(data, model)


def users_draws():
    """Draws with names and types that netCDF cannot hold as they are."""
    fit = gb.fit_bayes(gb.datasets.load("yeast"), "logistic", seed=1, **SHORT)
    groups = groups_of(fit.idata)
    draws = groups["posterior"].assign_coords(
        {
            "lab name": ("assay/day", ["Ann Arbor", "рысь"]),
            "assay/day": pd.to_datetime(["2020-01-01 06:30", "2021-03-01 00:00"]),
            "lab": ("assay/day", pd.to_timedelta([1, 36], unit="h")),
        }
    )
    ratio = draws["r"].sum("species") * xr.DataArray([1.0, 2.0], dims="assay/day")
    groups["posterior"] = draws.assign({"r1/r2": ratio, "r1%2Fr2": -ratio, ".": ratio > 1})
    if has_data_tree():  # It allows no slash.
        names = {"r1/r2": "ratio", "assay/day": "assay day"}
        groups["posterior"] = groups["posterior"].rename(names)
    return gb.from_pymc(inference_data(groups), fit.data, "logistic")


def wrapped():
    table = gb.datasets.table("yeast")
    result = gb.gauser.gause_wrapper(table["hour"], table[["yeast"]], doplot=False)
    return gb.compare(result).fits["gauseR"]


MAKERS = {
    "bayes": rich_posterior,
    "poisson": lambda: gb.fit_bayes(
        gb.datasets.load("paramecium"),
        gb.Model.plain("competition", noise="poisson"),
        seed=1,
        **SHORT,
    ),
    "least squares": lambda: gb.fit_least_squares(odd_data(), full_model(), aliases=False),
    "profiles": lambda: gb.fit_least_squares(gb.datasets.load("yeast"), intervals="profile"),
    "every option": every_option,
    "user's draws": users_draws,
    "regression": lambda: gb.fit_regression(gb.datasets.load("paramecium")),
    "two stages": lambda: gb.gause.two_stages(gb.datasets.load("faking_gause")),
    "parabola": lambda: gb.gause.parabola(gb.datasets.load("yeast")),
    "gauseR": wrapped,
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """For each name, a fit and the file that holds it."""
    found = {}
    for name, make in MAKERS.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found[name] = make(), tmp_path_factory.mktemp("fits") / "fit é.nc"
        found[name][0].save(found[name][1])
    return found


def assert_same(new, old, where="fit"):
    if isinstance(old, Finding):
        assert (new, new.code, new.remedy) == (old, old.code, old.remedy), where
        assert json.dumps(new.figures) == json.dumps(old.figures), where
    elif dataclasses.is_dataclass(old):
        assert type(new) is type(old), where
        for field in dataclasses.fields(old):
            # Only a loaded fit has the versions and the groups of its file.
            if (name := field.name) not in ("made_with", "groups"):
                assert_same(getattr(new, name), getattr(old, name), f"{where}.{name}")
    elif isinstance(old, Mapping):
        assert list(new) == list(old), where
        for key in old:
            assert_same(new[key], old[key], f"{where}[{key}]")
    elif isinstance(old, list | tuple):
        assert type(new) is type(old), where
        for k, pair in enumerate(zip(new, old, strict=True)):
            assert_same(*pair, f"{where}[{k}]")
    elif isinstance(old, np.ndarray):
        np.testing.assert_array_equal(new, old, where, strict=True)
    else:
        assert new == old or (new != new and old != old), where


def test_these_tests_cover_every_kind_of_fit(saved):
    def kinds(base):
        return {kind for child in base.__subclasses__() for kind in kinds(child)} or {base}

    ours = {kind for kind in kinds(Fit) if kind.__module__.startswith("gause_bayes")}
    assert {type(fit) for fit, _ in saved.values()} == ours


def test_these_tests_use_every_argument_of_a_model(saved):
    for field in dataclasses.fields(gb.Model):
        values = [getattr(fit.model, field.name) for fit, _ in saved.values()]
        assert any(value != getattr(gb.Model.plain(), field.name) for value in values), field.name


@pytest.mark.parametrize(
    ("name", "function", "given"),
    [
        ("poisson", gb.fit_bayes, {"seed": 1, "sampler": "nutpie", "max_time": None} | SHORT),
        ("least squares", gb.fit_least_squares, {"aliases": False, "intervals": "hessian"}),
        ("profiles", gb.fit_least_squares, {"aliases": True, "intervals": "profile"}),
        ("regression", gb.fit_regression, {}),
    ],
)
def test_every_keyword_that_shapes_a_fit_is_saved(saved, name, function, given):
    loaded = gb.load(saved[name][1])
    keywords = inspect.signature(function).parameters.keys() - {
        "data",
        "model",
        "cores",
        "progress",
    }
    known = loaded._recipe()[1] | vars(loaded)
    assert {key: known[key] for key in keywords} == {key: given[key] for key in keywords}


def test_the_retries_and_the_thinning_are_saved(tmp_path, monkeypatch):
    monkeypatch.setattr("gause_bayes.bayes.checks.diagnostics.LEAST_ESS", 10**6)
    options = {"draws": 250, "retries": 1, "seed": 1, "progress": False}
    fit = gb.fit_bayes(gb.datasets.load("yeast"), "logistic", **options)
    fit.save(tmp_path / "fit.nc")
    before, after = (one.idata.posterior.attrs for one in (fit, gb.load(tmp_path / "fit.nc")))
    assert (after["retries"], after["retries_made"]) == (1, 1)
    assert after["thinning"] == before["thinning"] > 1


def test_a_users_variables_and_coordinates_keep_their_names_and_types(saved):
    fit, path = saved["user's draws"]
    before, after = (groups_of(one.idata) for one in (fit, gb.load(path)))
    assert {"lab name", "lab"} <= set(after["posterior"].coords)
    assert list(after) == list(before)
    for name, group in before.items():
        xr.testing.assert_equal(after[name], group)
    assert after["posterior"]["."].dtype == bool


def test_findings_keep_their_codes_and_figures(saved, tmp_path):
    finding = Finding("odd", "It is odd.", "Mend it.", size=np.float32(0.5), where=("a", np.inf))
    fit = dataclasses.replace(saved["regression"][0], warnings=(finding, "Bare text."))
    fit.save(tmp_path / "fit.nc")
    first, second = gb.load(tmp_path / "fit.nc").warnings
    assert (first, first.code, first.remedy) == ("It is odd. Mend it.", "odd", "Mend it.")
    assert first.figures == {"size": 0.5, "where": ["a", np.inf]}
    assert (second, second.code) == ("Bare text.", "uncoded")


@pytest.mark.parametrize("name", MAKERS)
def test_a_loaded_fit_is_the_same_in_every_field_and_answer(saved, name):
    fit, path = saved[name]
    loaded = gb.load(path)
    assert_same(loaded, fit)
    later = fit.data.to_frame().time.max() + np.array([0.5, 3])
    for ask in (lambda f: f.summary(0.8), lambda f: f.predict(), lambda f: f.predict(later, 0.5)):
        pd.testing.assert_frame_equal(ask(loaded), ask(fit), check_exact=True)
    assert repr(loaded) == repr(fit)


@pytest.mark.parametrize("name", ["bayes", "least squares"])
def test_a_loaded_fit_plots_compares_and_saves_again(saved, name, tmp_path):
    fit, path = saved[name]
    loaded = gb.load(str(path))
    figure = loaded.plot()
    figure.savefig(io.BytesIO())
    plt.close(figure)
    table = gb.compare(fit, loaded, names=["old", "new"]).table
    pd.testing.assert_frame_equal(table["new"], table["old"], check_exact=True)
    loaded.save(tmp_path / "again.nc")
    assert_same(gb.load(tmp_path / "again.nc"), fit)


@pytest.mark.parametrize("name", ["bayes", "poisson"])
def test_arviz_opens_the_file_and_finds_the_same_groups(saved, name):
    fit, path = saved[name]
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        opened = arviz().from_netcdf(str(path))
    loaded = gb.load(path)
    for group in GROUPS:
        for other in (opened, loaded.idata):
            pair = [getattr(x[group], "dataset", x[group]) for x in (other, fit.idata)]
            xr.testing.assert_equal(*(xr.Dataset(x.data_vars, x.coords) for x in pair))
    assert opened["sample_stats"]["diverging"].dtype == bool
    assert len(arviz().summary(opened, var_names=["r"])) == 2
    pd.testing.assert_series_equal(loaded.outcomes(), fit.outcomes())


def test_the_groups_are_those_of_the_file_and_are_not_drawn_again(saved, tmp_path):
    path = edited(saved["poisson"][1], tmp_path)
    with h5py.File(path, "r+") as file:
        file["posterior_predictive/abundance"][0, 0, 0] = 123456
    assert gb.load(path).idata["posterior_predictive"]["abundance"].values[0, 0, 0] == 123456


def test_the_file_says_what_made_it(saved):
    with xr.open_dataset(saved["bayes"][1], engine="h5netcdf") as root:
        assert root.attrs["gause_bayes_format"] == 8
        assert root.attrs["seed"] == str(2**200 + 1)
        assert json.loads(root.attrs["versions"])["numpy"] == np.__version__
        model = json.loads(root.attrs["model"])
    assert model["pulses"][0] == {"time": 1905.5, "species": "=1+1", "amount": 2, "culture": None}
    assert model["priors"]["sigma"] == {
        "distribution": "HalfNormal",
        "parameters": {"sigma": 1 / 3},
    }


def edited(source, folder, **attrs):
    path = folder / "edited.nc"
    path.write_bytes(source.read_bytes())
    with h5py.File(path, "r+") as file:
        file.attrs.update(attrs)
    return path


def test_saving_again_keeps_the_versions_that_made_the_fit(saved, tmp_path):
    path = edited(saved["regression"][1], tmp_path, versions='{"numpy": "0.9"}')
    gb.load(path).save(path)
    assert gb.load(path).made_with == {"numpy": "0.9"}


def test_names_of_any_length_and_content_survive(saved, tmp_path, written_down):
    fit = saved["poisson"][0]
    data = dataclasses.replace(fit.data, species=("a\0b", "猞" * 70_000))
    written_down(data, fit.model, fit.record.draws).save(tmp_path / "fit.nc")
    assert gb.load(tmp_path / "fit.nc").data.species == data.species


def test_least_squares_loads_without_the_bayesian_libraries(saved):
    script = (
        "import sys, gause_bayes as gb; fit = gb.load(sys.argv[1]); fit.summary(); "
        "print([m for m in ('arviz', 'pymc', 'nutpie', 'matplotlib') if m in sys.modules])"
    )
    command = [sys.executable, "-c", script, saved["profiles"][1]]
    assert subprocess.check_output(command, text=True).strip() == "[]"


@pytest.mark.parametrize("share", [0, 1e-4, 0.01, 0.5, 0.9999])
def test_a_truncated_file_is_refused(saved, tmp_path, share):
    content = saved["profiles"][1].read_bytes()
    (tmp_path / "cut.nc").write_bytes(content[: int(share * len(content))])
    with pytest.raises(gb.DataError, match="cut short"):
        gb.load(tmp_path / "cut.nc")


def test_a_changed_bit_in_a_number_or_in_the_model_is_noticed(saved, tmp_path):
    fit, path = saved["least squares"]
    for stored in (fit.summary().sd.to_numpy().tobytes(), b"1905.5"):
        content = bytearray(path.read_bytes())
        content[content.index(stored) + 3] ^= 1
        (tmp_path / "flipped.nc").write_bytes(content)
        with pytest.raises(gb.DataError, match="damaged"):
            gb.load(tmp_path / "flipped.nc")


@pytest.mark.parametrize(
    ("attrs", "message"),
    [
        ({"gause_bayes_format": 99}, "format 99, from a newer version"),
        ({"method": "variational"}, "'variational', from a newer version"),
        ({"gause_bayes_format": "one"}, "damaged"),
        ({"model": "{"}, "damaged"),
        ({"method": "least_squares"}, "damaged"),
    ],
)
def test_a_newer_or_altered_file_is_refused(saved, tmp_path, attrs, message):
    with pytest.raises(gb.DataError, match=message):
        gb.load(edited(saved["regression"][1], tmp_path, **attrs))


def test_other_files_are_refused(tmp_path):
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    (tmp_path / "counts.csv").write_text("day,n\n1,2\n")
    for path, message in [
        (tmp_path / "other.nc", "netCDF or HDF5 file, but not a saved fit"),
        (tmp_path / "counts.csv", "not a saved fit"),
        (tmp_path / "absent.nc", "no file"),
        (tmp_path, "cannot be opened"),
        (0, "Give the name of a file"),
    ]:
        with pytest.raises(gb.DataError, match=message):
            gb.load(path)


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file_and_nothing_else(saved, tmp_path, monkeypatch, failure):
    def fail(_):
        raise failure

    path = tmp_path / "fit.nc"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(type(failure)):
        saved["regression"][0].save(path)
    assert path.read_bytes() == b"old"
    assert list(tmp_path.iterdir()) == [path]


def test_saving_keeps_a_link_and_permissions_and_refuses_what_is_no_file(saved, tmp_path):
    fit, real, link = saved["regression"][0], tmp_path / "real.nc", tmp_path / "link.nc"
    real.touch(0o600)
    link.symlink_to(real)
    fit.save(link)
    assert link.is_symlink()
    assert real.stat().st_mode & 0o777 == 0o600
    assert_same(gb.load(real), fit)
    for path, message in [(tmp_path, "is a folder"), (tmp_path / "no/fit.nc", "Cannot write")]:
        with pytest.raises(gb.DataError, match=message):
            fit.save(path)
