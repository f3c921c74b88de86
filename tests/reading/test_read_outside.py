"""Files exactly as their authors published them, against sums worked out independently."""

import pytest

import gause_bayes as gb


@pytest.fixture
def read(shared):
    return lambda name, **options: gb.read(shared / "data" / "outside" / f"{name}.csv", **options)


def totals(data):
    return (
        data.to_frame().groupby("species", sort=False).abundance.sum()[list(data.species)].tolist()
    )


def sizes(data):
    return data.to_frame().species.value_counts().tolist()


def test_hudson_bay(read):
    data = read("hudson-bay-lynx-hare")
    assert (data.species, sizes(data)) == (("Lynx", "Hare"), [21, 21])
    assert totals(data) == pytest.approx([423.5, 715.7])


def test_isle_royale(read):
    data = read("isle_royale", species=["wolves", "moose"])
    assert totals(data) == [1285, 62259]
    assert data.to_frame().time.agg(["min", "max"]).tolist() == [1959, 2019]
    with pytest.raises(gb.DataError, match=r"species=.*'wolves', 'moose', 'kill rate'"):
        read("isle_royale")


def test_veilleux(read):
    data = read("veilleux_didinium")
    assert (data.species, sizes(data)) == (("paramecium", "didinium"), [71, 71])
    assert totals(data) == pytest.approx([7784.6, 3847.92])
    assert data.to_frame().groupby("species").time.max().tolist() == [35.06, 35.10]


def test_saade(read):
    species = ["Tet", "Pca", "Col", "Ble"]
    data = read("saade_protists", time="hours", culture=["community", "replicate"], species=species)
    assert len(data.cultures) == 27
    assert totals(data) == pytest.approx([361816.66, 9352.77, 114655.16, 8429.50], abs=0.01)
    assert read("saade_protists", time="hours").to_frame().equals(data.to_frame())
    # Its other two columns of time each put several samples at one time.
    assert read("saade_protists").to_frame().equals(data.to_frame())


def test_rosenbaum(read):
    data = read("rosenbaum_logistic")
    assert (data.species, data.cultures) == (("N",), ("N1", "N2", "N3", "N4", "N5", "N6"))
    assert (sizes(data), totals(data)) == ([108], [82202])


def test_stein(read):
    data = read("stein_mouse_gut", culture="ID", ignore="Clindamycin signal")
    frame = data.to_frame()
    assert (len(data.species), len(data.cultures)) == (11, 9)
    assert len(frame[["culture", "time"]].drop_duplicates()) == 77
    assert frame[frame.species == "Blautia"].abundance.sum() == pytest.approx(31.2695, abs=1e-4)
    assert read("stein_mouse_gut", culture="ID", species=data.species).to_frame().equals(frame)
    with pytest.raises(gb.DataError, match="'Clindamycin signal' may be a covariate"):
        read("stein_mouse_gut")
    with pytest.raises(gb.DataError, match="time="):
        read("stein_published_parameters")


def test_blasius(read):
    data = read("blasius_chemostat", species=["algae (10^6 cells/ml)", "rotifers"])
    assert sizes(data) == [359, 359]
    assert totals(data) == pytest.approx([185.62, 10021.65])
    with pytest.raises(gb.DataError, match="covariate"):
        read("blasius_chemostat")
