"""A dozen varied models, whose data and results at release b7dce17 are in ``results.json``."""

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
