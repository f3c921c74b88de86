"""Real designs: Saade's protists, Rosenbaum's sampled counts, and 8 species in 60 cultures."""

import time
import warnings

import numpy as np
import pandas as pd
from scipy import optimize
from study import SHARED, arguments

import gause_bayes as gb

OUTSIDE = SHARED / "data" / "outside"
SPECIES, CULTURES, LEFT_OUT, TIMES = 8, 60, 30, [0, 3, 8]


def saade(seed: int) -> None:
    """Two of the four species never meet."""
    columns = {"culture": ["community", "replicate"], "species": ["Tet", "Pca", "Col", "Ble"]}
    data = gb.read(OUTSIDE / "saade_protists.csv", time="hours", **columns)
    post = gb.fit_bayes(data, seed=seed, progress=False)
    print(post.diagnostics, *post.notes, *post.warnings, sep="\n")
    print("Uninformed:", *post.summary().query("uninformed").index)


def rosenbaum(seed: int) -> None:
    """A tenth of each culture is counted; the published K is 10041."""
    data = gb.read(OUTSIDE / "rosenbaum_logistic.csv")
    for noise in ("sqrt", "poisson", "negative_binomial"):
        model = gb.Model("logistic", noise=noise, sampled_fraction=0.1)
        post = gb.fit_bayes(data, model, seed=seed, progress=False)
        K = post.summary().filter(regex=r"^K\[", axis=0).iloc[0]
        print(f"{noise}: K {K.estimate:.0f} ({K.lower:.0f} to {K.upper:.0f}).", post.diagnostics)


def ridge_fits(data: gb.Observations, start: gb.Community) -> list[gb.Community]:
    """Least squares on the trajectories with a ridge on the interactions, for several penalties.

    Errors are on the square-root scale that made the counts, and each N0 is estimated.
    """
    from gause_bayes.classical.starts import first_abundances
    from gause_bayes.problem.problem import curve_problem
    from gause_bayes.problem.products import multiply, with_one
    from gause_bayes.solver.derivatives import sensitivities
    from gause_bayes.solver.schedule import inputs_of, slots_by_culture

    problem = curve_problem(data, gb.Model("free"))
    table, observed, wiring = problem.table, problem.scaling.observed, problem.wiring
    seen, schedule, rates = (
        ~np.isnan(observed),
        problem.timeline.schedule,
        table.estimated[: table.rates],
    )
    between = [k for k, row in enumerate(rates) if row.group == "a" and not row.own]
    units = [row.direction * row.unit for row in rates]
    point = np.append(np.append(start.r, start.A) / units, first_abundances(problem))
    slots = slots_by_culture(schedule, problem.timeline.layout, wiring["first"] >= 0)
    fits = []
    for penalty in (1, 0.3, 0.1, 0.03, 0.01):
        ridge = penalty * np.eye(len(point))[between]

        def errors(at: np.ndarray, ridge: np.ndarray = ridge) -> np.ndarray:
            gap = np.exp(problem.solve(at, 1e-8).x / 2) - np.sqrt(observed)
            return np.append(gap[seen], ridge @ at)

        def slopes(at: np.ndarray, ridge: np.ndarray = ridge) -> np.ndarray:
            inputs = inputs_of(multiply(wiring, with_one(at)), problem.timeline.layout)
            solution, jacobian = problem.solve(at, 1e-8), np.zeros((*observed.shape, len(at)))
            compact = sensitivities(schedule, inputs, solution, slots)
            for rows, own in zip(schedule.culture_rows, slots, strict=True):
                wires = wiring[own[own >= 0]]
                jacobian[rows, :, wires["first"]] = (
                    compact[rows, :, own >= 0] * wires["coefficient"]
                )
            jacobian *= np.exp(solution.x / 2)[..., None] / 2
            return np.vstack([jacobian[seen], ridge])

        point = optimize.least_squares(errors, point, slopes, max_nfev=100).x
        found = table.parameters(point)
        fits.append(gb.Community(found.r[0], found.A[0], data.species))
    return fits


def eight_species(seed: int) -> None:
    """Cultures of 1 to 5 species, counted 3 times; the test is on communities never grown."""
    rng, names = np.random.default_rng(seed), [f"s{i}" for i in range(SPECIES)]
    alpha = rng.normal(0.3, 0.3, (SPECIES, SPECIES))
    np.fill_diagonal(alpha, 1)
    r, K = rng.uniform(0.5, 1.1, SPECIES), rng.uniform(200, 800, SPECIES)
    truth = gb.Community.from_capacities(r, K, alpha, names)
    subsets: dict[tuple[int, ...], None] = {}
    while len(subsets) < CULTURES + LEFT_OUT:
        subsets[tuple(sorted(rng.choice(SPECIES, rng.integers(1, 6), replace=False)))] = None
    starts = 20.0 * np.array([np.isin(range(SPECIES), subset) for subset in subsets])
    design = pd.DataFrame(starts[:CULTURES], columns=names).rename(index="c{}".format)
    data = gb.simulate(truth, design, TIMES, sigma=0.8, seed=rng)
    began = time.perf_counter()
    post = gb.fit_bayes(data, "free", seed=seed, progress=False)
    print(f"{time.perf_counter() - began:.0f} s.", post.diagnostics, *post.notes, *post.warnings)

    def curves(community: gb.Community) -> np.ndarray:
        found = [community.solve(N0, TIMES)[1:, N0 > 0] for N0 in starts[CULTURES:]]
        return np.concatenate(found, axis=None)

    def error(predicted: np.ndarray) -> str:
        return f"{np.sqrt(np.mean((predicted - curves(truth)) ** 2)):.2f}"

    some = post.idata.posterior.stack(sample=("chain", "draw")).transpose("sample", ...)
    draws = zip(some["r"].values[::8], some["a"].values[::8], strict=True)
    mean = np.mean([curves(gb.Community(*draw)) for draw in draws], axis=0)
    print("RMS error on left-out communities")
    print(
        f"  posterior mean curve {error(mean)}, median parameters {error(curves(post.community))}"
    )
    ridges = ridge_fits(data, gb.Community.from_capacities(r, K))
    print("  ridge, from the strongest penalty to the weakest:", *map(error, map(curves, ridges)))


if __name__ == "__main__":
    args, studies = arguments(__doc__), {f.__name__: f for f in (saade, rosenbaum, eight_species)}
    warnings.simplefilter("ignore", gb.FitWarning)
    for name in args.names or studies:
        print(f"\n{name}")
        studies[name](args.seed)
