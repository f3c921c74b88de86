"""How the outcomes of Gause's Paramecium divide, by noise model and by the cultures used."""

import warnings

import gause_bayes as gb

NOISES = ("sqrt", "normal", "student_t", "lognormal", "poisson", "negative_binomial")
OUTCOMES = ("coexistence", "only aurelia", "only caudatum", "priority effect")


def main() -> None:
    """Print the table of docs/validation.md."""
    warnings.simplefilter("ignore", gb.FitWarning)
    data = gb.datasets.load("paramecium")
    cases = [("all three", data, noise) for noise in NOISES]
    cases.append(("the mixture alone", data.select("mixed"), gb.Model.plain().noise))
    print(f"| Cultures | Noise | {' | '.join(OUTCOMES)} | Diagnostics |\n{'|---' * 7}|")
    for name, counts, noise in cases:
        post = gb.fit_bayes(
            counts, gb.Model.plain("competition", noise=noise), seed=1, progress=False
        )
        shares = " | ".join(f"{post.outcomes()[outcome]:.1%}" for outcome in OUTCOMES)
        verdict = "pass" if post.diagnostics.ok else "fail"
        print(f"| {name} | `{noise}` | {shares} | {verdict} |", flush=True)


if __name__ == "__main__":
    main()
