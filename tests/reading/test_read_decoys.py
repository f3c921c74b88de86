"""Random experiments, in each layout and with decoys, other clocks and other labels.

Each is read right, at once or after a question, and again under the keywords that it prints.
"""

import io

import numpy as np
import pandas as pd
import pytest

import gause_bayes as gb

SEEDS = [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 60))]
LAYOUTS = ("wide", "long", "across", "plate", "numbered", "apart", "sheets")


def experiment(rng, species):
    """A row for each culture and time: its design, and the counts of each species."""
    days = np.cumsum(rng.integers(1, 4, rng.integers(6, 10))) - 1
    doses, copies = (
        rng.choice([0, 0.5, 2, 8], rng.integers(1, 4), replace=False),
        rng.integers(2, 4),
    )
    rows = []
    for dose in doses:
        for copy in range(1, copies + 1):
            curves = {
                name: rng.uniform(200, 900) / (1 + 40 * np.exp(-rng.uniform(0.3, 0.8) * days))
                for name in species
            }
            counts = {name: rng.poisson(curve) + 1 for name, curve in curves.items()}
            rows.append(pd.DataFrame({"dose": dose, "replicate": copy, "day": days, **counts}))
    return pd.concat(rows, ignore_index=True)


def with_decoys(table, rng, counted):
    """Columns that real tables have, and that are neither counts nor cultures."""
    decoys = {
        "sample_id": [f"S{k + 100}" for k in range(len(table))],
        "id": np.arange(len(table)) + 501,
        "volume ml": np.where(table.day > table.day.median(), 0.5, 5),
        "se": np.round(np.sqrt(table[counted]) * rng.uniform(0.5, 1.5, len(table)), 2),
        "sample_day": table.replicate,
        "N": table.dose * 3 + 1,
        "year": 2021,
    }
    for name in rng.choice(list(decoys), rng.integers(0, 4), replace=False):
        table.insert(int(rng.integers(len(table.columns) + 1)), str(name), decoys[name])
    return table


#: By its heading, how a clock writes so many days.
CLOCKS = {
    "day": lambda days: days,
    "Time (h)": lambda days: 24 * days,
    "time_min": lambda days: 1440 * days,
    "Time": lambda days: f"{24 * days}:00:00",
    "Elapsed": lambda days: f"{24 * days} h",
    "date": lambda days: f"{pd.Timestamp('2023-12-13') + pd.Timedelta(days=days):%d.%m.%Y}",
}
REPLICATES = [["1", "2", "3"], ["Aa", "aa", "AA"], ["1.1", "1.10", "1.2"], ["NA", "ND", "-"]]


def written(layout, table, species, rng):
    """The text of one table, or of several."""
    design, clock = ["dose", "replicate"], str(rng.choice(list(CLOCKS)))
    labels = dict(enumerate(REPLICATES[rng.integers(len(REPLICATES))], 1))

    def csv(frame):
        frame = frame.assign(day=frame.day.map(CLOCKS[clock]))
        if "replicate" in frame:
            frame["replicate"] = frame.replicate.map(labels)
        return frame.rename(columns={"day": clock}).to_csv(index=False)

    if layout in ("plate", "numbered"):
        wells = table.pivot(index="day", columns=design, values=species[0])
        wells.columns = [f"{'ABC'[k // 3]}{k % 3 + 1}" for k in range(wells.shape[1])]
        if layout == "numbered":
            names = [f"{'Well ' * (wells.shape[1] < 3)}{101 + k}" for k in range(wells.shape[1])]
            return [csv(wells.set_axis(names, axis=1).reset_index())]
        wells.insert(0, "Temp. [°C]", 30)
        rows = [line.split(",") for line in csv(wells.reset_index()).splitlines()]
        rows = zip(*rows, strict=True) if rng.random() < 0.5 else rows
        return ["Instrument,reader 2\n\n" + "\n".join(map(",".join, rows))]
    if layout == "wide":
        return [csv(with_decoys(table.copy(), rng, species[0]))]
    if layout == "sheets":
        return [csv(part.drop(columns="dose")) for _, part in table.groupby("dose")]
    long = table.melt([*design, "day"], species, "species", "count")
    if layout == "apart":
        return [csv(long.rename(columns={"species": "strain"}).astype({"dose": str}))]
    if layout == "long":
        return [csv(with_decoys(long, rng, "count"))]
    across = long.pivot(index=["species", *design], columns="day", values="count")
    return [across.add_prefix("day ").reset_index().to_csv(index=False)]


def cultures_of(data):
    """Each culture's days and counts, whatever it is called."""
    order = np.argsort(data.species)
    in_a_day = next((n for unit, n in UNITS.items() if unit in data.time_name.lower()), 1)
    return sorted(
        np.column_stack([c.times / in_a_day, c.values[:, order[c.present[order]]]]).tolist()
        for c in data.series
    )


UNITS = {"(h": 24, "min": 1440}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_never_misread(layout, seed, advice):
    rng = np.random.default_rng([LAYOUTS.index(layout), seed])
    one = layout in ("plate", "numbered")
    species = ["alga", "ciliate", "rotifer"][: 1 if one else rng.integers(1, 4)]
    table = experiment(rng, species)
    texts = written(layout, table, species, rng)

    def read(**keywords):
        return gb.read([io.StringIO(text) for text in texts], **keywords)

    try:
        data = read()
    except gb.DataError as error:
        assert advice(error), f"{error}\n{texts[0]}"
        data = read(**advice(error)[0])
    if data.time_name.startswith("days since") or data.time_name == "days":
        table["day"] -= table.day.min()
    truth = sorted(
        part[["day", *names]].to_numpy().tolist()
        for _, part in table.groupby(["dose", "replicate"])
        for names in ([[name] for name in species] if layout == "apart" else [species])
    )
    assert cultures_of(data) == truth, f"{data}\n{texts[0][:300]}"
    printed = next(note.figures["keywords"] for note in data.notes if note.code == "schema")
    assert cultures_of(read(**printed)) == truth, printed
