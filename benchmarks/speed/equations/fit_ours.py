"""Time whole fits of one model, from its text to its summary."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gause_bayes as gb
from benchmarks.speed.timing import cpu_seconds


def fit(job: dict, seed: int) -> Any:
    model = gb.Model.plain(
        gb.Equations(job["equations"]),
        priors={label: gb.Prior(name, **given) for label, (name, given) in job["priors"].items()},
        **{key: job[key] for key in ("start", "fixed", "noise")},
    )
    settings = {key: job[key] for key in ("draws", "tune", "chains")}
    data = gb.read(pd.DataFrame(job["columns"]))
    return gb.fit_bayes(data, model, seed=seed, cores=1, progress=False, **settings)


def main(job: dict, out: Path) -> None:
    runs = []
    for seed in range(1, job["runs"] + 1):
        began, post = cpu_seconds(), fit(job, seed)
        post.summary()
        run = {"began": began, "ended": cpu_seconds(), "divergences": post.diagnostics.divergences}
        values = {str(label): draws for label, draws in post.sampled.values.items()}
        draws = np.stack([values[label] for label in job["priors"]], axis=-1)
        runs.append(run | {"draws": draws.reshape(job["chains"], job["draws"], -1).tolist()})
    out.write_text(json.dumps({"runs": runs, "version": gb.__version__}))


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_text()), Path(sys.argv[2]))
