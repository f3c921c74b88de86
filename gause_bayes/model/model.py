"""The description of a model: plain data, checked once, with no PyMC in it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

from gause_bayes.base.checks import number, one_of, positive
from gause_bayes.base.errors import DataError
from gause_bayes.base.labels import GROUPS, group_of, names_effect
from gause_bayes.model.events import Pulse, describe_pulse
from gause_bayes.model.formulas import parse
from gause_bayes.model.noise import NOISES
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
#: Beside +1, -1 and 0 (held at zero), the code of a term that may take either sign.
FREE = 2
SIGN_WORDS = {1: "> 0", -1: "< 0", 0: "= 0", FREE: "of either sign", "free": "of either sign"}
#: The value of ``fixed`` that holds a start at its first count.
FIRST = "first"
#: The groups that may differ between cultures.
VARIABLE = ("r", "K", "a", "alpha", "N0", "sigma")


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
    fixed : dict
        Known values by label, each with its sign. They are not estimated. For ``N0``, ``"first"``
        is the first count, which then leaves the likelihood.
    start : float, optional
        The time at which ``N0`` applies, if that is before a culture's first count.
    vary : dict
        By label, a formula for how ``r``, ``K``, ``a``, ``alpha``, ``N0`` or ``sigma`` differs
        between cultures, in terms of their attributes.

    Examples
    --------
    >>> gb.Model("logistic", vary={"r": "treatment + (1|culture)", "K": "temperature"})
    >>> gb.Model("predation", signs={"a[lynx,lynx]": 0}, priors={"r": gb.Prior.between(0.1, 3)})
    >>> gb.Model("logistic", fixed={"N0": 2200}, start=0)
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
    fixed: Mapping[str, float | str] = field(default_factory=dict)
    start: float | None = None
    vary: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        one_of(self.kind, "kind", KINDS)
        one_of(self.noise, "noise", NOISES)
        if self.prey is not None and self.kind != "predation":
            raise DataError(f"prey= has no meaning for kind {self.kind!r}. Use 'predation'.")
        if positive(self.sampled_fraction, "sampled_fraction") > 1:
            raise DataError(f"sampled_fraction is {self.sampled_fraction}. For a tenth, give 0.1.")
        if self.process_noise not in (True, False):
            raise DataError(f"process_noise is {self.process_noise!r}. Give True or False.")
        signs = _by_label(self.signs, "signs", ("r", "a"))
        priors = _by_label(self.priors, "priors", GROUPS)
        fixed = _by_label(self.fixed, "fixed", GROUPS)
        vary = _by_label(self.vary, "vary", VARIABLE)
        pulses = tuple(self.pulses) if isinstance(self.pulses, list | tuple) else (self.pulses,)
        if not all(isinstance(pulse, Pulse) for pulse in pulses):
            raise DataError("pulses must be a list of gb.Pulse(time, species, amount).")
        checked = {
            "signs": {label: _sign(label, sign) for label, sign in signs.items()},
            "priors": {label: _prior(label, prior) for label, prior in priors.items()},
            "fixed": {label: _known(label, value) for label, value in fixed.items()},
            "start": None if self.start is None else number(self.start, "start"),
            "vary": {label: _formula(label, text) for label, text in vary.items()},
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
        if NOISES[self.noise].whole:
            raise DataError(f"Under {self.noise} noise a zero is exact. Drop detection_limit.")
        if isinstance(limit, Mapping):
            return {str(name): positive(value, "detection_limit") for name, value in limit.items()}
        return positive(limit, "detection_limit")

    def __repr__(self) -> str:
        lines = [f"Model: {kind_name(self)}", *general_equations(self), *describe_noise(self)]
        if self.detection_limit is not None:
            lines.append(f"  zeros: censored at the detection limit {self.detection_limit}")
        lines += describe_protocol(self)
        lines += [f"  varies: {name} ~ {text}" for name, text in self.vary.items()]
        lines += [f"  fixed: {name} = {value}" for name, value in self.fixed.items()]
        lines += [f"  prior: {name} ~ {prior}" for name, prior in self.priors.items()]
        rest = "other priors" if self.priors else "priors"
        return "\n".join(
            [*lines, f"  {rest}: defaults, scaled to the data; printing a fit shows them"]
        )


def _by_label(entries: Any, name: str, groups: Sequence[str]) -> dict[str, Any]:
    if not isinstance(entries, Mapping | None):
        raise DataError(f"{name} must be a dict by label, such as {{'r[hare]': ...}}.")
    for label in entries or {}:
        if not isinstance(label, str) or group_of(label) not in groups:
            raise DataError(
                f"Unknown label {label!r} in {name}. Use one of {', '.join(groups)}, bare or "
                "with species, as in 'r[hare]' and 'a[hare,lynx]'."
            )
    return dict(entries or {})


def _prior(label: str, prior: Any) -> Prior:
    if isinstance(prior, Prior):
        return prior
    remedy = "Give a gb.Prior, such as gb.Prior.between(0.1, 2)."
    if isinstance(prior, Real) or (isinstance(prior, str) and prior == FIRST):
        shown = repr(prior) if isinstance(prior, str) else f"{float(prior):.12g}"
        remedy += f" To hold it at that value, give fixed={{{label!r}: {shown}}}."
    raise DataError(f"The prior of {label} is {prior!r}. {remedy}")


def _known(label: str, value: Any) -> float | str:
    name, group = f"The fixed value of {label}", group_of(label)
    if isinstance(value, Prior):
        raise DataError(f"{name} is a prior. Give it in priors=, or give one number.")
    if names_effect(label):
        return number(value, name)
    if isinstance(value, str) and group == "N0":
        if value != FIRST:
            raise DataError(f"{name} is {value!r}. Give a number, or {FIRST!r}.")
        return value
    return number(value, name) if group in ("r", "a", "alpha") else positive(value, name)


def _formula(label: str, text: Any) -> str:
    if not isinstance(text, str):
        raise DataError(
            f"The formula of {label} in vary= is {text!r:.60}. Give text, such as "
            "'treatment + (1|culture)'."
        )
    parse(text)
    return text.strip()


def _sign(label: str, sign: Any) -> int | str:
    if not isinstance(sign, list | dict) and sign in ("free", 1, -1, 0):
        return sign if isinstance(sign, str) else int(sign)
    raise DataError(f"The sign of {label} is {sign!r}. Give +1, -1, 0 or 'free'.")


def as_model(model: "Model | str | None") -> Model:
    """A model from what the fitting functions accept: a ``Model``, a kind, or nothing."""
    return model if isinstance(model, Model) else Model("auto" if model is None else model)


def kind_name(model: Model) -> str:
    """The kind in words."""
    return model.kind + (f" ({model.prey} as the prey)" if model.prey else "")


def general_equations(model: Model) -> list[str]:
    """Lines with the equations of any number of species, and their signs."""
    exceptions = [f"  sign: {name} {SIGN_WORDS[sign]}" for name, sign in model.signs.items()]
    return ["  dN_i/dt = N_i (r_i + Σ_j a_ij N_j)", f"  signs: {KINDS[model.kind]}", *exceptions]


def describe_protocol(model: Model) -> list[str]:
    """Lines on what was done to the cultures."""
    lines = [] if model.start is None else [f"  start: N0 applies at time {model.start:.10g}"]
    return lines + [describe_pulse(pulse) for pulse in model.pulses]


def describe_noise(model: Model) -> list[str]:
    """Lines on the observation model and the process noise."""
    lines = [f"  noise: {model.noise}, {NOISES[model.noise].formula}"]
    if model.sampled_fraction != 1:
        lines[0] += f", with N the counted {model.sampled_fraction:g} of the culture"
    if model.process_noise:
        lines.append("  process noise: log N takes shocks of variance process_sigma² × time")
    return lines
