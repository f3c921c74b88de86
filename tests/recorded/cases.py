"""A dozen varied models, whose data and results at release b7dce17 are in ``results.json``."""

from dataclasses import replace

import gause_bayes as gb

PULSES = [gb.Pulse(2.5, "y", 3), gb.Pulse(5, "x")]
DONE = {"transfers": [gb.Transfer([4, 8], 0.3)], "perturbations": [gb.Perturbation("drug", 5, 7)]}
MODELS = {
    "logistic": gb.Model.plain("logistic"),
    "competition": gb.Model.plain("competition", priors={"K": gb.Prior.between(50, 2000)}),
    "predation": gb.Model.plain("predation", noise="lognormal"),
    "pulses": gb.Model.plain("competition", noise="poisson", pulses=PULSES),
    "protocol": gb.Model.plain("competition", noise="normal", baseline=True, **DONE),
    "treatments": gb.Model.plain(
        "logistic", vary={"r": "treatment + (1|culture)", "K": "treatment"}
    ),
    "process noise": gb.Model.plain("competition", process_noise=True),
    "five species": gb.Model.plain("free", noise="lognormal"),
    "holling2": gb.Model.plain("predation", response="holling2", noise="lognormal"),
    "holling3": gb.Model.plain(
        "predation", response="holling3", noise="lognormal", fixed={"e": 0.5}
    ),
    "hill": gb.Model.plain("predation", response="hill", noise="lognormal", process_noise=True),
    "theta and lag": gb.Model.plain(
        "competition", growth="theta", lag=True, vary={"lag": "treatment"}
    ),
}


def _shocks(x, y):
    rates = {"process_sigma[x]": x, "process_sigma[y]": y}
    return {label: gb.Prior("Exponential", lam=rate) for label, rate in rates.items()}


def _feeding(scale):
    return gb.Prior("HalfStudentT", nu=2, sigma=scale)


#: The default priors of that release that have changed since.
PRIORS = {
    "treatments": {"r:sd[culture]": gb.Prior("Exponential", lam=2.5)},
    "process noise": _shocks(5.544564236721337, 5.846822873921665),
    "holling3": {"a_at_mean[x,y]": _feeding(0.04591839177176559)},
    "hill": {
        "a_at_mean[x,y]": _feeding(0.04115683897657954),
        "a_at_mean[y,x]": _feeding(0.026697137885210685),
        "q": gb.Prior("TruncatedNormal", mu=0, sigma=1, lower=-1),
        **_shocks(6.6022379060365095, 9.317958643656194),
    },
}
MODELS |= {name: replace(MODELS[name], priors=priors) for name, priors in PRIORS.items()}
