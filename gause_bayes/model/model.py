"""The description of a model: plain data, checked once, with no PyMC in it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, field
from typing import Any

from gause_bayes.base.checks import number, positive
from gause_bayes.base.errors import DataError
from gause_bayes.model.prior import Prior

KINDS = {
    "auto": "chosen from the data",
    "logistic": "r > 0, a_ii < 0, and no interactions",
    "competition": "r > 0 and every a < 0",
    "mutualism": "r > 0, a_ii < 0, and a_ij > 0",
    "predation": "the prey has r > 0, the predator r < 0; it gains what harms the prey; a_ii < 0",
    "food_chain": "the first has r > 0, the rest r < 0; each eats the one before; a_ii < 0",
    "free": "r and a_ij of either sign, a_ij shrunk toward 0; a_ii < 0",
}
NOISES = {
    "normal": "count ~ Normal(N, sigma)",
    "sqrt": "√count ~ Normal(√N, sigma)",
    "lognormal": "log count ~ Normal(log N, sigma)",
    "student_t": "count ~ Student t(4 degrees of freedom, N, sigma)",
    "poisson": "count ~ Poisson(N)",
    "negative_binomial": "count ~ negative binomial, with mean N and variance N + (sigma N)²",
}
COUNT_NOISES = ("poisson", "negative_binomial")
SIGN_GROUPS = ("r", "a")
PRIOR_GROUPS = ("r", "a", "K", "alpha", "N0", "pulse", "sigma", "process_sigma")


@dataclass(frozen=True)
class Pulse:
    """Individuals added to a culture at a known time. A count at that time includes them.

    Parameters
    ----------
    time, species
        When, and of which species. One with no count above zero before then arrives with it.
    amount : float, optional
        In the units of abundance. Left out, it is estimated.
    culture : str, optional
        Left out, the pulse goes to every culture that holds the species at some time.

    Examples
    --------
    >>> gb.Model("predation", pulses=[gb.Pulse(3, "Didinium", 1), gb.Pulse(6, "Didinium")])
    """

    time: float
    species: str
    amount: float | None = None
    culture: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "time", number(self.time, "The time of a pulse"))
        object.__setattr__(self, "species", str(self.species))
        if self.amount is not None:
            object.__setattr__(self, "amount", positive(self.amount, "The amount of a pulse"))
        if self.culture is not None:
            object.__setattr__(self, "culture", str(self.culture))


@dataclass(frozen=True, repr=False)
class Model:
    """Which terms ``dN_i/dt = N_i (r_i + Σ_j a_ij N_j)`` has, and how counts scatter about it.

    Parameters
    ----------
    kind : str
        The pattern of signs: ``auto``, ``logistic``, ``competition``, ``mutualism``,
        ``predation``, ``food_chain`` or ``free``.
    signs : dict
        Exceptions to the pattern by label: ``+1``, ``-1``, ``0`` or ``"free"``.
    priors : dict
        A :class:`Prior` by label, in the user's units. A bare ``"r"`` means every ``r``.
    noise : str
        ``sqrt``, ``normal``, ``lognormal``, ``student_t``, ``poisson`` or ``negative_binomial``.
    prey : str, optional
        The prey under ``predation``, if it is not the first species.
    sampled_fraction : float
        The share of the culture that is counted. Abundances then refer to the whole culture.
    detection_limit : float or dict, optional
        Under continuous noise, a zero means a value below this limit. The default is half the
        species' smallest positive count.
    process_noise : bool
        Let log abundance take random shocks, with variance proportional to elapsed time.
    pulses : sequence of Pulse
        Known additions of individuals.

    Examples
    --------
    >>> gb.Model("predation", signs={"a[lynx,lynx]": 0}, priors={"r": gb.Prior.between(0.1, 3)})
    """

    kind: str = "auto"
    _: KW_ONLY
    signs: Mapping[str, int | str] = field(default_factory=dict)
    priors: Mapping[str, Prior] = field(default_factory=dict)
    noise: str = "sqrt"
    prey: str | None = None
    sampled_fraction: float = 1.0
    detection_limit: float | Mapping[str, float] | None = None
    process_noise: bool = False
    pulses: Sequence[Pulse] = ()

    def __post_init__(self) -> None:
        for name, value, choices in (("kind", self.kind, KINDS), ("noise", self.noise, NOISES)):
            if not isinstance(value, str) or value not in choices:
                raise DataError(f"Unknown {name} {value!r}. Choose from: {', '.join(choices)}.")
        if self.prey is not None and self.kind != "predation":
            raise DataError(f"prey= has no meaning for kind {self.kind!r}. Use 'predation'.")
        if positive(self.sampled_fraction, "sampled_fraction") > 1:
            raise DataError(f"sampled_fraction is {self.sampled_fraction}. For a tenth, give 0.1.")
        if self.process_noise not in (True, False):
            raise DataError(f"process_noise is {self.process_noise!r}. Give True or False.")
        signs = _by_label(self.signs, "signs", SIGN_GROUPS)
        priors = _by_label(self.priors, "priors", PRIOR_GROUPS)
        for label, prior in priors.items():
            if not isinstance(prior, Prior):
                raise DataError(
                    f"The prior of {label} is {prior!r}. Give a gb.Prior, such as "
                    "gb.Prior.between(0.1, 2)."
                )
        pulses = tuple(self.pulses) if isinstance(self.pulses, list | tuple) else (self.pulses,)
        if not all(isinstance(pulse, Pulse) for pulse in pulses):
            raise DataError("pulses must be a list of gb.Pulse(time, species, amount).")
        checked = {
            "signs": {label: _sign(label, sign) for label, sign in signs.items()},
            "priors": priors,
            "pulses": pulses,
            "sampled_fraction": float(self.sampled_fraction),
            "process_noise": bool(self.process_noise),
            "detection_limit": self._limit(),
        }
        for name, content in checked.items():
            object.__setattr__(self, name, content)

    def _limit(self) -> float | dict[str, float] | None:
        limit = self.detection_limit
        if limit is None:
            return None
        if self.noise in COUNT_NOISES:
            raise DataError(f"Under {self.noise} noise a zero is exact. Drop detection_limit.")
        if isinstance(limit, Mapping):
            return {str(name): positive(value, "detection_limit") for name, value in limit.items()}
        return positive(limit, "detection_limit")

    def __repr__(self) -> str:
        from gause_bayes.problem.describe import describe_model

        return describe_model(self)


def _by_label(entries: Any, name: str, groups: Sequence[str]) -> dict[str, Any]:
    if not isinstance(entries, Mapping | None):
        raise DataError(f"{name} must be a dict by label, such as {{'r[hare]': ...}}.")
    for label in entries or {}:
        if not isinstance(label, str) or label.partition("[")[0] not in groups:
            raise DataError(
                f"Unknown label {label!r} in {name}. Use one of {', '.join(groups)}, bare or "
                "with species, as in 'r[hare]' and 'a[hare,lynx]'."
            )
    return dict(entries or {})


def _sign(label: str, sign: Any) -> int | str:
    if not isinstance(sign, list | dict) and sign in ("free", 1, -1, 0):
        return sign if isinstance(sign, str) else int(sign)
    raise DataError(f"The sign of {label} is {sign!r}. Give +1, -1, 0 or 'free'.")


def as_model(model: "Model | str | None") -> Model:
    """A model from what the fitting functions accept: a ``Model``, a kind, or nothing."""
    return model if isinstance(model, Model) else Model("auto" if model is None else model)


def model_to_json(model: Model) -> str:
    """The model as JSON text."""
    return json.dumps(asdict(model))


def model_from_json(text: str) -> Model:
    """The inverse of :func:`model_to_json`."""
    fields = json.loads(text)
    priors = {label: Prior(p["name"], **p["params"]) for label, p in fields.pop("priors").items()}
    return Model(priors=priors, pulses=[Pulse(**p) for p in fields.pop("pulses")], **fields)
