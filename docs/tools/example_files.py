"""Simulate the tables in docs/files, which the guides read."""

from pathlib import Path

import numpy as np
import pandas as pd

import gause_bayes as gb

FILES = Path(__file__).resolve().parents[1] / "files"


def flasks(rng: np.random.Generator) -> None:
    """Warmth multiplies r by 1.5, and K varies between flasks by 10%."""
    rates = {"cold": 0.5, "warm": 0.75}
    treatments = {f"F{k + 1}": "cold" if k < 3 else "warm" for k in range(6)}
    truths = {
        flask: gb.Community.from_capacities(rates[kept], rng.lognormal(6.2, 0.1), species=["yeast"])
        for flask, kept in treatments.items()
    }
    counts = gb.simulate(truths, [10], range(17), noise="poisson", seed=rng).to_frame()
    table = {
        "flask": counts["culture"],
        "treatment": counts["culture"].map(treatments),
        "hour": counts["time"].astype(int),
        "yeast": counts["abundance"].astype(int),
    }
    pd.DataFrame(table).to_csv(FILES / "flasks.csv", index=False)


def plate(rng: np.random.Generator) -> None:
    """The mutant grows at 0.75 of the ancestor's rate. Wells vary by 4%, over a blank of 0.04."""
    hours, rates = np.arange(21), {"ancestor": 0.6, "mutant": 0.45}
    strains = dict.fromkeys(["A1", "A2", "A3"], "ancestor")
    strains |= dict.fromkeys(["B1", "B2", "B3"], "mutant") | dict.fromkeys(["C1", "C2"], "blank")
    table = pd.DataFrame({"Time": [f"{hour}:00:00" for hour in hours]})
    for well, strain in strains.items():
        density = np.zeros(len(hours))
        if strain in rates:
            r, K = np.array([rates[strain], 0.9]) * rng.lognormal(0, 0.04, 2)
            density = gb.Community.from_capacities(r, K).solve([0.01], hours)[:, 0]
        table[well] = rng.normal(density + 0.04, 0.005).round(3)
    table.to_csv(FILES / "plate.csv", index=False)
    wells = pd.DataFrame({"well": list(strains), "strain": list(strains.values())})
    wells.to_csv(FILES / "plate_map.csv", index=False)


def reads(rng: np.random.Generator) -> None:
    """Two competitors from three starting ratios, as 5000 reads and an optical density."""
    truth = gb.Community.from_capacities([0.9, 0.6], [0.8, 1], [[1, 0.6], [0.5, 1]], ["x", "y"])
    starts = {"few_x": [0.002, 0.018], "even": [0.01, 0.01], "few_y": [0.018, 0.002]}
    noise = {"noise": "lognormal", "sigma": {"shares": 0.05, "total": 0.05}}
    data = gb.simulate(
        truth, starts, range(0, 21, 2), relative=True, reads=5000, total=True, seed=rng, **noise
    )
    table = data.to_frame().pivot(index=["culture", "time"], columns="species", values="abundance")
    table = table[["x", "y", "total"]].rename(columns={"total": "OD"})
    table.rename_axis(["tube", "hour"]).to_csv(FILES / "reads.csv", float_format="%.4g")


if __name__ == "__main__":
    for write in (flasks, plate, reads):
        write(np.random.default_rng(1))
