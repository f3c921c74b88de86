"""A saved fit is reused only for the very same request."""

import pandas as pd

import gause_bayes as gb
from gause_bayes.many.jobs import Job, request_digest

TABLE = pd.DataFrame({"day": [0, 1], "u": [5, 7], "v": [6, 9], "x": [0.2, 0.3], "y": [0.4, 0.5]})
READINGS = [
    {},
    {"relative": True},
    {"present": "u"},
    {"present": "w"},
    *({keyword: column} for keyword in ("total", "sd", "fraction") for column in "xy"),
]
MODELS = [
    {"transfers": [gb.Transfer(1, 0.1)]},
    {"transfers": [gb.Transfer(1, 0.1, "u")]},
    {"perturbations": [gb.Perturbation("drug", 0, 1)]},
    {"perturbations": [gb.Perturbation("drug", 0, 2)]},
    {"dilution": 0.1},
    {"baseline": True},
    {"baseline": 1.0},
    {"noise": {"u": "poisson"}},
    {"priors": {"r": gb.Prior.between(1, 2)}},
    {"priors": {"r": gb.Prior.between(1, 3)}},
]


def digest(reading, model):
    data = gb.read(TABLE, species=["u", "v"], **reading)
    return request_digest(Job(gb.fit_bayes, data, gb.Model.plain(**model), {}))


def test_the_digest_changes_with_every_setting():
    requests = [*((reading, {}) for reading in READINGS), *(({}, model) for model in MODELS)]
    digests = [digest(*request) for request in requests]
    assert len(set(digests)) == len(requests)
    assert digests == [digest(*request) for request in requests]
