"""The built-in forms of the equations, a row for each. A new form needs no change elsewhere.

    dN_i/dt / N_i = adjustment_i(t) · (r_i + self-limitation_i + Σ_j a_ij N_j) + feeding_i

The sum leaves out each predator and its prey, whose ``a`` are multiplied by the response instead.
With every term at its neutral value, these are the Lotka–Volterra equations.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from gause_bayes.equations.declarations import PAIR, SPECIES, Form, Holder, Response, Term, Unit
from gause_bayes.equations.expressions import where

#: With q < 0, prey run out in a finite time, which has no logarithm. So N^q levels off here.
_MOST_POWER = 1e10

# Each default prior is highest at or near the neutral value.
HANDLING_TIME = Term(
    "h",
    "in h[c,p], the time that predator c spends on one prey p",
    PAIR,
    Unit(time=1, abundance=1, partner=-1),
    may_vary=True,
    holder=Holder.MEAL,
    effect="feeding that saturates",
    # Predators that are always full take 1 / h of the prey, which is seldom far above their growth.
    prior=lambda scales: ("HalfStudentT", {"nu": 2, "sigma": 1.5 * scales.unit / scales.speed}),
    guess=lambda rng, duration: rng.lognormal(-0.3, 1.1),
    limits=lambda duration: (0.0, 1e4),
    near_neutral=0.02,
)
HILL_EXPONENT = Term(
    "q",
    "the exponent of the attack rate on the prey: 0 is Holling's type II, and 1 is type III",
    SPECIES,
    Unit(),
    lower=-1.0,
    holder=Holder.PREDATOR,
    effect="an exponent on the prey",
    prior=lambda scales: ("TruncatedNormal", {"mu": 0.5, "sigma": 1, "lower": -1}),
    guess=lambda rng, duration: rng.uniform(-0.2, 1.0),
    limits=lambda duration: (-0.95, 6.0),
)
INTERFERENCE = Term(
    "w",
    "the interference among predators: at an abundance of 1 / w, they search half as fast",
    SPECIES,
    Unit(abundance=-1),
    may_vary=True,
    holder=Holder.PREDATOR,
    effect="interference among predators",
    prior=lambda scales: ("LogNormal", {"mu": float(np.log(scales.unit)), "sigma": 3.0}),
    guess=lambda rng, duration: rng.lognormal(-1, 1),
    limits=lambda duration: (0.0, 1e4),
    near_neutral=0.02,
)
THETA = Term(
    "theta",
    "above 1, growth stays fast until near K, and below 1 it slows early",
    SPECIES,
    Unit(),
    logged=True,
    may_vary=True,
    holder=Holder.LIMITED,
    effect="nonlinear self-limitation",
    prior=lambda scales: ("LogNormal", {"mu": 0.0, "sigma": 0.8}),
    guess=lambda rng, duration: rng.normal(0, 0.6),
    limits=lambda duration: (-4.0, 4.0),
)
LAG = Term(
    "lag",
    "the time by which growth is delayed",
    SPECIES,
    Unit(time=1),
    may_vary=True,
    holder=Holder.GROWER,
    effect="a lag",
    prior=lambda scales: ("Exponential", {"lam": 4 / scales.duration}),
    guess=lambda rng, duration: duration * rng.beta(1.2, 5),
    limits=lambda duration: (0.0, duration),
    near_neutral=0.02,
)


def _hill(b: Any, prey: Any, predator: Any, h: Any, q: Any) -> Any:
    power = np.exp(abs(q) * np.log(prey))
    inverse = (1 + _MOST_POWER) / (1 + _MOST_POWER * power)
    risk = where(q < 0, inverse, power)
    return risk / (1 + sum(b * h * risk * prey))


def _theta_logistic(r: Any, a: Any, N: Any, theta: Any) -> Any:
    """``−r (N / K)^theta``, or ``a N`` for a species that has no ``K``."""
    limited = (r > 0) * (a < 0)
    K, power = where(limited, r, 1.0) / where(limited, -a, 1.0), where(limited, theta, 1.0)
    return a * K * np.exp(power * (np.log(N) - np.log(K)))


def _baranyi_roberts(r: Any, t: Any, lag: Any) -> Any:
    exponent = abs(r) * (lag - t)
    return 1 / (1 - np.expm1(-abs(r) * lag) * np.exp(where(exponent < 300, exponent, 300.0)))


_HILL = Response(
    _hill,
    (HANDLING_TIME, HILL_EXPONENT),
    "b N_p^(1+q) / (1 + Σ_k b_k h_k N_k^(1+q))",
    "had an exponent q (Real 1977)",
    eaten=" N[{p}]^(1 + q[{c}])",
    risk=" N[{p}]^q[{c}]",
)
#: What one predator c eats of prey p, with b = −a[p,c].
RESPONSES = {
    "linear": Response(lambda b, prey, predator: 1.0, (), "b N_p"),
    "holling2": Response(
        lambda b, prey, predator, h: 1 / (1 + sum(b * h * prey)),
        (HANDLING_TIME,),
        "b N_p / (1 + Σ_k b_k h_k N_k)",
        "was of type II (Holling 1959)",
    ),
    "holling3": replace(
        _HILL,
        formula="b N_p² / (1 + Σ_k b_k h_k N_k²)",
        description="was of type III, in which q is 1 (Real 1977)",
        known={"q": 1.0},
        eaten=" N[{p}]²",
        risk=" N[{p}]",
    ),
    "hill": _HILL,
    "beddington": Response(
        lambda b, prey, predator, h, w: 1 / (1 + sum(b * h * prey) + w * predator),
        (HANDLING_TIME, INTERFERENCE),
        "b N_p / (1 + Σ_k b_k h_k N_k + w N_c)",
        "allowed for interference among predators (Beddington 1975; DeAngelis et al. 1975)",
        delay=" + w[{c}] N[{c}]",
        prey_dependent=False,
    ),
}
#: A species' effect on its own growth, from its r, its a_ii and its abundance.
GROWTHS = {
    "logistic": Form(lambda r, a, N: a * N, (), "a_ii N_i"),
    "theta": Form(
        _theta_logistic,
        (THETA,),
        "−r_i (N_i / K_i)^theta_i",
        "was theta-logistic (Gilpin and Ayala 1973)",
    ),
}
#: The factor on all of a species' growth but its feeding, from its r and the time.
LAGS = {
    False: Form(lambda r, t: 1.0, (), "1"),
    True: Form(
        _baranyi_roberts,
        (LAG,),
        "1 / (1 + (exp(r lag) − 1) exp(−r t)), with t the time since the start",
        "had a lag (Baranyi and Roberts 1994)",
    ),
}
#: The table of each option of a ``Model``. Its first row is the Lotka–Volterra form.
FORMS: dict[str, dict[Any, Any]] = {"response": RESPONSES, "growth": GROWTHS, "lag": LAGS}
TERMS: dict[str, Term] = {
    term.name: term for table in FORMS.values() for form in table.values() for term in form.terms
}
