"""Part e of Table 2 of the gauseR paper: Huffaker's mites, over 60 weeks.

The zeros are those of the published values. The cycles are uneven, so the plain model's curves
cannot follow them, and the fits say so. mites_process_noise.py fits a model that can.
"""

from _study import load, save, show, stacked

import gause_bayes as gb

PREY, PREDATOR = "sexmaculatus", "occidentalis"
LABELS = [
    *(f"{group}[{name}]" for group in ("N0", "r") for name in (PREY, PREDATOR)),
    *(f"a[{PREY},{PREDATOR}]", f"a[{PREDATOR},{PREY}]", f"a[{PREDATOR},{PREDATOR}]"),
]
PARTS = {
    "no self-limitation": (0, [279.14, 8.45, 0.34, -0.24, -0.06, 0.0005, 0]),
    "predator self-limitation": (-1, [64.03, 5.23, 0.187, -0.38, -0.028, 0.0012, -0.024]),
}

data = load("huffaker_1963").select(cultures="60 weeks")
for part, (sign, values) in PARTS.items():
    signs = {f"a[{PREY},{PREY}]": 0, f"a[{PREDATOR},{PREDATOR}]": sign}
    model = gb.Model.plain("predation", signs=signs)
    fits = {
        "least squares": gb.fit_least_squares(data, model),
        "Bayesian": gb.fit_bayes(data, model, seed=1),
    }
    published = dict(zip(LABELS, values, strict=True))
    show(f"Table 2e: {part}", fits, published)
    save(stacked(fits), f"table2e_mites_{'damped' if sign else 'neutral'}")
