"""Plans against what really happens: simulate each design with SciPy, add it to the data, refit."""

import time
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import odeint
from study import QUICK, arguments, in_parallel, print_table

import gause_bayes as gb
from gause_bayes.base.arrays import evenly

Values = dict[str, float]
#: Under process noise, the shocks in each gap between two counts.
SHOCKS = 8


class Pilot(NamedTuple):
    model: gb.Model
    growth: Callable[[np.ndarray, Values], list[float]]  #: per capita
    states: list[str]
    first: gb.Design | str  #: the pilot's own design, or a data set
    truth: Values
    label: str
    designs: dict[str, gb.Design]  #: each with its cultures by name, and their times alike


def competition(x: str, y: str) -> Callable[[np.ndarray, Values], list[float]]:
    return lambda N, v: [
        v[f"r[{x}]"] * (1 - (N[0] + v[f"alpha[{x},{y}]"] * N[1]) / v[f"K[{x}]"]),
        v[f"r[{y}]"] * (1 - (N[1] + v[f"alpha[{y},{x}]"] * N[0]) / v[f"K[{y}]"]),
    ]


def logistic(N: np.ndarray, v: Values) -> list[float]:
    return [v["r[y]"] * (1 - N[0] / v["K[y]"])]


def holling(N: np.ndarray, v: Values) -> list[float]:
    busy = 1 - v["a[x,y]"] * v["h[y,x]"] * N[0]
    prey = v["r[x]"] + v["a[x,x]"] * N[0] + v["a[x,y]"] * N[1] / busy
    return [prey, v["r[y]"] + v["a[y,x]"] * N[0] / busy]


def epidemic(N: np.ndarray, v: Values) -> list[float]:
    return [-v["beta"] * N[1] / 1000, v["beta"] * N[0] / 1000 - v["gamma"]]


def design(starts: list, times: object, replicates: int = 1, heat: object = None) -> gb.Design:
    names = [f"start {k}" for k in range(len(starts))]
    attributes = heat and {name: {"heat": x} for name, x in zip(names, heat, strict=True)}
    return gb.Design(
        dict(zip(names, starts, strict=True)), times, replicates, attributes=attributes
    )


SIR = gb.Equations("""
    dS/dt = -beta * S * I / 1000
    dI/dt = beta * S * I / 1000 - gamma * I
    R0 = beta / gamma
""")
RIVALS = {"r[x]": 1.0, "r[y]": 0.8, "K[x]": 500, "K[y]": 400, "alpha[x,y]": 0.6}
RIVALS |= {"alpha[y,x]": 0.7, "sigma[x]": 1.0, "sigma[y]": 1.0}
FEEDERS = {"r[x]": 0.9, "r[y]": -0.3, "a[x,x]": -0.003, "a[x,y]": -0.03, "a[y,x]": 0.009}
FEEDERS |= {"h[y,x]": 0.3, "sigma[x]": 0.5, "sigma[y]": 0.3}
FLASKS = {"r[y]": 0.6, "K[y]": 500, "r[y]:heat[warm]": 0.2, "r[y]:sd[culture]": 0.12}
FLASKS |= {"K[y]:sd[culture]": 0.1, "sigma[y]": 0.6, "process_sigma[y]": 0.08}
NOISY = RIVALS | {"sigma[x]": 0.5, "sigma[y]": 0.5, "process_sigma[x]": 0.05}
NOISY |= {"process_sigma[y]": 0.05} | {f"{g}[{s}]:sd[culture]": 0.07 for g in "rK" for s in "xy"}
PILOTS = {
    "Gause": Pilot(
        gb.Model.plain("competition"),
        competition("aurelia", "caudatum"),
        ["aurelia", "caudatum"],
        "paramecium",
        {},
        "alpha[caudatum,aurelia]",
        {
            "invade": design([[550, 20]], range(0, 25, 2), 2),
            "mix again": design([[2, 2]], range(0, 25, 2), 2),
            "each alone": design([[2, 0], [0, 2]], range(0, 25, 2)),
        },
    ),
    "stopped early": Pilot(
        gb.Model.plain("logistic"),
        logistic,
        ["y"],
        design([[10]], np.arange(0, 5.1, 0.5)),
        {"r[y]": 0.6, "K[y]": 600, "sigma[y]": 0.5},
        "K[y]",
        {
            "two days more": design([[10]], range(8)),
            "to the plateau": design([[10]], range(0, 21, 2)),
            "again": design([[10]], np.arange(0, 5.1, 0.5), 2),
        },
    ),
    "transfers": Pilot(
        gb.Model.plain("competition", transfers=[gb.Transfer([4, 8, 12], keep=0.3)]),
        competition("x", "y"),
        ["x", "y"],
        design([[20, 0], [0, 20], [20, 20]], range(13)),
        RIVALS,
        "alpha[y,x]",
        {
            "y invades": design([[300, 30]], range(13), 2),
            "mix again": design([[20, 20]], range(13)),
            "x invades": design([[30, 250]], range(13)),
        },
    ),
    "Holling": Pilot(
        gb.Model.plain("predation", response="holling2", signs={"a[y,y]": 0}),
        holling,
        ["x", "y"],
        design([[60, 10]], range(0, 21)),
        FEEDERS,
        "h[y,x]",
        {
            "much prey": design([[280, 5]], range(9)),
            "again": design([[60, 10]], range(0, 21, 2)),
            "prey alone": design([[10, 0]], range(11)),
        },
    ),
    "epidemic": Pilot(
        gb.Model.plain(SIR, noise="poisson", fixed={"N0[S]": 995, "N0[I]": 5}),
        epidemic,
        ["S", "I"],
        design([[995, 5]], range(8)),
        {"beta": 1.0, "gamma": 0.4},
        "R0",
        {
            "to the end": design([[995, 5]], range(0, 22, 3)),
            "again": design([[995, 5]], range(8), 2),
            "first days (useless)": design([[995, 5]], range(3)),
        },
    ),
    "noisy flasks": Pilot(
        gb.Model(
            "logistic",
            noise="sqrt",
            process_noise=True,
            replicates="identical",
            vary={"r": "heat + (1|culture)", "K": "(1|culture)"},
        ),
        logistic,
        ["y"],
        design([[15], [15]], range(0, 13, 2), 3, ["cold", "warm"]),
        FLASKS,
        "r[y]:heat[warm]",
        {
            "again": design([[15], [15]], range(0, 13, 2), 3, ["cold", "warm"]),
            "warm only": design([[15]], range(0, 9, 2), 3, ["warm"]),
            "full flasks (useless)": design([[500]], range(0, 7, 2), 2, ["cold"]),
        },
    ),
    "noisy rivals": Pilot(
        gb.Model(
            "competition",
            noise="sqrt",
            process_noise=True,
            replicates="identical",
            vary={"r": "(1|culture)", "K": "(1|culture)"},
        ),
        competition("x", "y"),
        ["x", "y"],
        design([[30, 0], [0, 30], [30, 30], [30, 30]], range(0, 13, 2)),
        NOISY,
        "alpha[y,x]",
        {
            "y invades": design([[500, 40]], range(0, 21, 5), 2),
            "mix again": design([[30, 30]], range(0, 13, 2)),
            "x alone": design([[30, 0]], range(0, 13, 3), 2),
        },
    ),
}


def run_culture(
    pilot: Pilot, v: Values, N0: list, times: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The true abundances ``(times, states)``. The transfers must fall on counts."""
    N, path = np.array(N0, dtype=float), [np.array(N0, dtype=float)]
    shock = np.array([v.get(f"process_sigma[{name}]", 0) for name in pilot.states])
    parts = SHOCKS if shock.any() else 1
    for begin, gap in zip(times, np.diff(times) / parts, strict=False):
        N = N * np.prod([one.keep for one in pilot.model.transfers if begin in one.times])
        for _ in range(parts):
            N = odeint(lambda N, _: N * pilot.growth(N, v), N, [0, gap], rtol=1e-7)[-1]
            N = N * np.exp(shock * np.sqrt(gap) * rng.normal(size=len(N)))
        path.append(N)
    return np.clip(path, 0, None)


def simulated(
    pilot: Pilot, plan: gb.Design, truth: Values, name: str, rng: np.random.Generator
) -> pd.DataFrame:
    """A long table of the design's counts."""
    times, tables = np.array(plan.times, dtype=float), []
    for c, (start, N0) in enumerate(list(plan.N0.items()) * plan.replicates):
        v, attributes = dict(truth), plan.attributes[start] if plan.attributes else {}
        for label in truth:
            v[label] *= np.exp(v.get(f"{label}:heat[{attributes.get('heat')}]", 0))
            if sd := v.get(f"{label}:sd[culture]"):
                v[label] *= np.exp(sd * rng.normal())
        for species, N in zip(pilot.states, run_culture(pilot, v, N0, times, rng).T, strict=True):
            if N[0] and species != "S":
                counts = rng.poisson(N)
                if sigma := v.get(f"sigma[{species}]"):
                    counts = rng.normal(np.sqrt(N), sigma).clip(0) ** 2
                table = {"time": times, "species": species, "abundance": counts, **attributes}
                tables.append(pd.DataFrame(table).assign(culture=f"{name} {c}"))
    return pd.concat(tables)


def as_data(table: pd.DataFrame) -> gb.Observations:
    heat = {"attributes": "heat"} if "heat" in table else {}
    return gb.read(
        table, time="time", culture="culture", species="species", value="abundance", **heat
    )


@cache
def first_fit(name: str, seed: int) -> tuple[pd.DataFrame, object]:
    pilot = PILOTS[name]
    if isinstance(pilot.first, str):
        table = gb.datasets.load(pilot.first).to_frame()
    else:
        table = simulated(pilot, pilot.first, pilot.truth, "old", np.random.default_rng(seed))
    return table, gb.fit_bayes(as_data(table), pilot.model, seed=seed, cores=1, progress=False)


def width(post: object, label: str) -> float:
    row = post.summary().loc[label]
    return row.upper - row.lower


def compared(name: str, which: str, fits: int, seed: int) -> dict:
    """One design's plan, beside the mean of its refits."""
    pilot, (table, post) = PILOTS[name], first_fit(name, seed)
    plan, rng, real = pilot.designs[which], np.random.default_rng([seed, 1]), []
    draws = pd.DataFrame({str(label): x for label, x in post.sampled.values.items()})
    has_outcome, began = pilot.model.kind == "competition", time.process_time()
    for k, truth in enumerate(draws.iloc[evenly(len(draws), fits)].to_dict("records")):
        data = as_data(pd.concat([table, simulated(pilot, plan, truth, "new", rng)]))
        refit = gb.fit_bayes(data, pilot.model, seed=k, cores=1, progress=False, **QUICK)
        settled = has_outcome and refit.outcomes().max() >= 0.95
        real.append([width(refit, pilot.label) / width(post, pilot.label), settled])
    seconds, began = time.process_time() - began, time.process_time()
    planned = post.plan(plan, pilot.label).iloc[0]
    speed = seconds / (time.process_time() - began)
    means, errors = np.mean(real, axis=0), np.std(real, axis=0, ddof=1) / np.sqrt(fits)
    paired = post.plan(plan, pilot.label, simulations=fits).width.item()
    row = {
        "pilot": name,
        "design": which,
        "planned width": f"{planned.width:.3f} ± {planned.mc_error:.3f}",
        "under the refits' truths": f"{paired:.3f}",
        "real width": f"{means[0]:.3f} ± {errors[0]:.3f}",
        "rough": "yes" if planned.rough else "",
        "CPU of refits over plan": f"{speed:.0f}",
        "planned p_settled": "",
        "real p_settled": "",
    }
    if has_outcome:
        planned = post.plan(plan).iloc[0]
        row["planned p_settled"] = f"{planned.p_settled:.2f} ± {planned.mc_error:.2f}"
        row["real p_settled"] = f"{means[1]:.2f} ± {errors[1]:.2f}"
    return row


def timed(name: str, seed: int) -> str:
    """The CPU time of the standard designs, beside that of a warm fit at its default settings."""
    post, began = first_fit(name, seed)[1], time.process_time()
    gb.fit_bayes(post.data, post.model, seed=seed, cores=1, progress=False)
    fit, began = time.process_time() - began, time.process_time()
    post.plan()
    plan = time.process_time() - began
    return f"{name}: a fit takes {fit:.1f} s, and the standard designs {plan:.1f} s."


if __name__ == "__main__":
    args = arguments(__doc__, fits=40)
    jobs = [
        (name, x, args.fits, args.seed)
        for name in args.names or PILOTS
        for x in PILOTS[name].designs
    ]
    print_table(pd.DataFrame(in_parallel(compared, jobs, args.workers)))
    rivals = [x for x in args.names or PILOTS if PILOTS[x].model.kind == "competition"]
    if rivals:
        print(*in_parallel(timed, [(name, args.seed) for name in rivals], 1), sep="\n")
