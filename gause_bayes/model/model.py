"""The description of a model: plain data, checked once, with no PyMC in it."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

from gause_bayes.base.checks import number, one_of, positive
from gause_bayes.base.errors import DataError, some_of
from gause_bayes.base.labels import group_of, names_effect
from gause_bayes.base.spelling import printed
from gause_bayes.equations.declarations import Form
from gause_bayes.equations.forms import FORMS, GROWTHS, LAGS, RESPONSES
from gause_bayes.equations.parameters import DERIVED, PARAMETER, PARAMETERS, POWER
from gause_bayes.equations.user import Equations
from gause_bayes.model.events import Perturbation, Pulse, Transfer, describe_event, events_of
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
#: The value of a setting that a fit is to choose from the data.
AUTO = "auto"
#: The value of ``process_noise`` under which the equations are solved a step at a time.
STEPWISE = "stepwise"
#: The settings under which counts scatter about one curve, and that is the only error.
PLAIN: dict[str, Any] = {"process_noise": False, "noise": "sqrt", "replicates": "identical"}
#: The noise under which the roots of counts have a sigma that changes with their size.
POWER_LAW = "power"
POWER_FORMULA = "√count ~ Normal(√N, sigma (N / mean count)^((noise_power − 1) / 2))"
_SHOCKS = "log N takes shocks of variance process_sigma² × time"
#: The values of ``process_noise`` and of ``replicates``, each with its meaning.
_PROCESS_NOISE = {
    AUTO: f"auto, {_SHOCKS}, if there are enough counts",
    True: _SHOCKS,
    STEPWISE: f"stepwise, {_SHOCKS}; within a step, each species feels the others as they began it",
    False: "none",
}
REPLICATES = {
    AUTO: "cultures of the same species may differ, and estimates are the typical culture's",
    "identical": "cultures differ only in their starts, and as any formulas say",
    "different": "each culture has its own rates, and estimates are the typical culture's",
}
NOISE_NAMES = (AUTO, POWER_LAW, *NOISES)
#: The groups that may differ between cultures.
VARIABLE = [name for name, parameter in PARAMETERS.items() if parameter.may_vary]
_BUILT_IN = [name for name in PARAMETERS if name != PARAMETER]
#: The groups that a model of the user's equations may have besides their parameters.
_BESIDE_EQUATIONS = ("N0", "pulse", "effect", "baseline", "sigma", POWER, "process_sigma")


@dataclass(frozen=True, repr=False)
class Model:
    """Which terms ``dN_i/dt = N_i (r_i + Σ_j a_ij N_j)`` has, and how counts scatter about it.

    By default a fit allows for process noise, for scatter that grows with abundance, and for
    differences between replicates. :meth:`plain` makes a model with none of these.

    Parameters
    ----------
    kind : str or Equations
        The pattern of signs: ``auto``, ``logistic``, ``competition``, ``mutualism``,
        ``predation``, ``food_chain`` or ``free``. Or else your own :class:`Equations`, whose
        parameters are then the labels of ``signs``, ``priors``, ``fixed`` and ``vary``.
    signs : dict
        Exceptions to the pattern by label: ``+1``, ``-1``, ``0`` or ``"free"``.
    priors : dict
        A :class:`Prior` by label, in the user's units. A bare ``"r"`` means every ``r``.
    noise : str or dict
        How counts scatter: ``auto``, ``power``, ``sqrt``, ``normal``, ``lognormal``,
        ``student_t``, ``poisson`` or ``negative_binomial``. Under ``power`` their variance grows
        as the mean to an estimated ``noise_power`` (Taylor's law), and ``sigma`` is that of
        ``sqrt`` at the mean count. A dict gives one to each species, ``total`` or ``shares`` that
        it names.
    prey : str, optional
        The prey under ``predation``, if it is not the first species.
    sampled_fraction : float
        The share of the culture that is counted. Abundances then refer to the whole culture.
    detection_limit : float or dict, optional
        Under continuous noise, a zero means a value below this limit. The default is half the
        species' smallest positive count.
    process_noise : bool, "auto" or "stepwise"
        Let log abundance take random shocks, of variance ``process_sigma²`` × elapsed time. Under
        ``stepwise``, each gap between samples is also one step of logistic growth, in which the
        other species stay as they were at its start.
    pulses : sequence of Pulse
        Known additions of individuals.
    fixed : dict
        Known values by label, each with its sign. They are not estimated. For ``N0``, ``"first"``
        holds each start at its first count, if those look planned.
    start : float, optional
        The time at which ``N0`` applies, if that is before a culture's first count.
    vary : dict
        By label, a formula for how ``r``, ``K``, ``a``, ``alpha``, ``e``, ``h``, ``w``,
        ``theta``, ``lag``, ``N0`` or ``sigma`` differs between cultures, by their attributes.
    transfers : sequence of Transfer
        Known dilutions and removals. The rates stay those of the undiluted culture.
    dilution : float or str, optional
        A known per-capita rate of washout, or the attribute that holds each culture's.
    perturbations : sequence of Perturbation
        Windows of time in which per-capita growth changes by an estimated ``effect``.
    baseline : bool, float or dict
        A blank that is in every reading: estimated if ``True``, and known if a number. A dict
        gives either for each species, or ``total``, that it names.
    response : str
        How feeding rises with prey: ``linear``, ``holling2``, ``holling3``, ``hill`` for an
        estimated exponent ``q``, or ``beddington`` for interference ``w`` among the predators. All
        but the first have a handling time ``h``.
    growth : str
        ``logistic``, or ``theta`` for the self-limitation ``−r (N / K)^theta``.
    lag : bool
        Growth begins after an estimated ``lag``, by Baranyi and Roberts's adjustment.
    shrinkage : bool
        Where 20 or more interactions are free, as among five species, learn their prior from the
        data: its mean, its scale, and how it changes with rarity. If false, each has its own.
    replicates : {"auto", "identical", "different"}
        Under ``different``, each culture has its own ``r``, ``K`` and feeding rates, or its own
        parameters of your equations. Estimates are then the typical culture's, and a row such as
        ``r[yeast]:sd[culture]`` is the standard deviation of the logarithm between cultures.

    Notes
    -----
    **Auto.** A Bayesian fit settles ``process_noise``, ``noise`` and ``replicates`` by the design,
    and its ``model`` holds the result. It has shocks, ``power`` noise and, where two cultures hold
    the same species, ``different`` replicates. Shocks and replicates need a culture with three
    times, and shocks and ``power`` three counts for each rate. A very large table gets no shocks. A
    whole community gets only shocks, and only if a culture has eight times; they are ``stepwise``
    if its series are erratic. Least squares keeps its estimates, and widens its intervals for the
    same three things.

    **Keys.** The most specific of ``fixed`` and ``priors`` together wins, in least squares too:
    ``N0[mixed,aurelia]``, then ``N0[aurelia]``, then ``N0``. A prior or a value on ``K`` replaces
    that on ``a_ii``, which then follows ``r``. Likewise ``alpha`` replaces ``a_ij``, and ``e`` the
    predator's gain. A fixed 0 removes a term, and a value against the model's sign is an error.

    **Starts.** First counts look planned if they recur across cultures, or are the whole numbers
    offered in a feeding trial. ``"first"`` holds such a start at that count over the sampled
    fraction, with replicate counts averaged, and the count then leaves the likelihood. Any other
    start is estimated, with a note. A culture that was counted before ``start`` begins at that
    count, with a note. With a fixed ``N0``, one count of each of several cultures is enough. A
    species that has no rates and a known start, and whose counts only repeat it, has no ``sigma``.

    **Formulas** are parsed by ``formulae``, and nothing in them is run as code. Arithmetic goes
    within ``I``, ``log``, ``log2``, ``log10``, ``log1p``, ``exp``, ``sqrt`` or ``abs``, and a name
    with spaces in backticks. Where a species has a ``K``, ``r`` varies at constant ``K`` and
    ``alpha``, unless ``a`` is a key. An attack rate varies at constant ``e``, unless the predator's
    gain has a formula too. A formula for ``N0`` replaces the cultures' separate starts. Terms that
    the cultures cannot tell apart are refused.

    **Nonlinear forms.** Under ``holling3`` and ``hill`` the units of both ``a`` depend on ``q``, so
    their default priors are on ``a_at_mean``: ``a`` times the prey's mean abundance to the power
    ``q``. With ``q`` below 0, prey run out in a finite time, and the solver lets ``N^q`` level off
    at 10¹⁰. Washout, perturbations and harvests are added to growth, and leave the ``r`` and ``K``
    of theta alone. A lag applies to ``r``, self-limitation and competition. Feeding, washout and
    perturbations go on through it, transfers and pulses begin no new one, and an ``r`` of either
    sign enters it as its magnitude.

    Examples
    --------
    >>> gb.Model("logistic", vary={"r": "treatment + (1|culture)", "K": "temperature"})
    >>> gb.Model("predation", signs={"a[lynx,lynx]": 0}, priors={"r": gb.Prior.between(0.1, 3)})
    >>> gb.Model("predation", response="holling2")
    >>> gb.Model.plain("logistic", fixed={"N0": 2200}, start=0)
    """

    kind: str | Equations = "auto"
    _: KW_ONLY
    signs: Mapping[str, int | str] = field(default_factory=dict)
    priors: Mapping[str, Prior] = field(default_factory=dict)
    noise: str | Mapping[str, str] = AUTO
    prey: str | None = None
    sampled_fraction: float = 1.0
    detection_limit: float | Mapping[str, float] | None = None
    process_noise: bool | str = AUTO
    pulses: Sequence[Pulse] = ()
    fixed: Mapping[str, float | str] = field(default_factory=dict)
    start: float | None = None
    vary: Mapping[str, str] = field(default_factory=dict)
    transfers: Sequence[Transfer] = ()
    dilution: float | str | None = None
    perturbations: Sequence[Perturbation] = ()
    baseline: bool | float | Mapping[str, bool | float] = False
    response: str = "linear"
    growth: str = "logistic"
    lag: bool = False
    shrinkage: bool = True
    replicates: str = AUTO

    def __post_init__(self) -> None:
        if isinstance(self.kind, str) and "=" in self.kind:
            raise DataError("The kind looks like equations. Give gb.Equations(text) in its place.")
        if not self.equations:
            one_of(self.kind, "kind", KINDS)
        object.__setattr__(self, "noise", _noise(self.noise))
        if self.prey is not None and self.kind != "predation":
            raise DataError("prey= has a meaning only for the kind 'predation'. Remove it.")
        if positive(self.sampled_fraction, "sampled_fraction") > 1:
            raise DataError(f"sampled_fraction is {self.sampled_fraction}. For a tenth, give 0.1.")
        if self.process_noise not in (AUTO, STEPWISE, True, False):
            raise DataError(
                f"process_noise is {self.process_noise!r}. Give 'auto', 'stepwise', True or False."
            )
        if self.shrinkage not in (True, False):
            raise DataError(f"shrinkage is {self.shrinkage!r}. Give True or False.")
        one_of(self.replicates, "replicates", REPLICATES)
        one_of(self.response, "response", RESPONSES)
        one_of(self.growth, "growth", GROWTHS)
        a_duration = isinstance(self.lag, Real) and not isinstance(self.lag, bool)
        if a_duration or not isinstance(self.lag, Hashable) or self.lag not in (True, False):
            raise DataError(
                f"lag is {self.lag!r:.60}. Give True or False, and for a known lag also "
                "fixed={'lag': ...}."
            )
        if self.equations and (options := form_options(self)):
            raise DataError(
                f"{options[0]} changes the Lotka–Volterra equations, and not your own. Remove it, "
                "and write that term in the equations."
            )
        if self.stepwise and (self.equations or form_options(self)):
            raise DataError(
                "The stepwise model is only for the Lotka–Volterra equations, with no response, "
                "growth or lag. Give process_noise=True."
            )
        names = self.equations.parameters if self.equations else ()
        varied = [group_of(str(key)) for key in self.vary] if isinstance(self.vary, Mapping) else []
        if "q" in varied and not self.equations:
            raise DataError(
                "q cannot vary between cultures, since it sets the units of a. Let a or h vary, "
                "or fit each group of cultures by itself."
            )
        groups = [*names, *_BESIDE_EQUATIONS] if self.equations else _BUILT_IN
        varying = [x for x in groups if x in names or x in VARIABLE]
        signs = _by_label(self.signs, "signs", names if self.equations else ("r", "a"))
        priors = _by_label(self.priors, "priors", groups)
        fixed = _by_label(self.fixed, "fixed", groups)
        vary = _by_label(self.vary, "vary", varying)
        checked = {
            "signs": {label: _sign(label, sign) for label, sign in signs.items()},
            "priors": {label: _prior(label, prior) for label, prior in priors.items()},
            "fixed": {label: _known(self, label, value) for label, value in fixed.items()},
            "start": None if self.start is None else number(self.start, "start"),
            "vary": {label: _formula(label, text) for label, text in vary.items()},
            "pulses": events_of(self.pulses, Pulse, "pulses", "time, species, amount"),
            "transfers": events_of(self.transfers, Transfer, "transfers", "times, keep"),
            "perturbations": events_of(
                self.perturbations, Perturbation, "perturbations", "name, start, end"
            ),
            "dilution": _dilution(self.dilution),
            "baseline": _baseline(self.baseline),
            "sampled_fraction": float(self.sampled_fraction),
            "process_noise": next(x for x in _PROCESS_NOISE if x == self.process_noise),
            "lag": bool(self.lag),
            "shrinkage": bool(self.shrinkage),
            "detection_limit": self._limit(),
        }
        for name, content in checked.items():
            object.__setattr__(self, name, content)

    @classmethod
    def plain(cls, kind: str | Equations = "auto", **settings: Any) -> "Model":
        """A model whose only error is that of counting: every culture follows its curve exactly.

        It has ``process_noise=False, noise="sqrt", replicates="identical"``, unless the
        ``settings``, which are the other arguments of ``Model``, say otherwise.
        """
        return cls(kind, **PLAIN | settings)

    @property
    def has_shocks(self) -> bool:
        """Whether the curves take shocks. Under ``auto``, only a Bayesian fit adds them."""
        return self.process_noise in (True, STEPWISE)

    @property
    def stepwise(self) -> bool:
        """Whether the equations are solved a step at a time."""
        return self.process_noise == STEPWISE

    @property
    def equations(self) -> Equations | None:
        """Your own equations, if those are the kind."""
        return self.kind if isinstance(self.kind, Equations) else None

    def _limit(self) -> float | dict[str, float] | None:
        limit = self.detection_limit
        if limit is None:
            return None
        if self.noise in list(NOISES) and NOISES[noise_of(self, "")].whole:
            raise DataError(f"Under {self.noise} noise a zero is exact. Drop detection_limit.")
        if isinstance(limit, Mapping):
            return {str(name): positive(value, "detection_limit") for name, value in limit.items()}
        return positive(limit, "detection_limit")

    def __repr__(self) -> str:
        lines = [f"Model: {model_name(self)}", *general_equations(self), *_noise_lines(self)]
        lines.append(f"  replicates: {self.replicates}, {REPLICATES[self.replicates]}")
        if self.detection_limit is not None:
            lines.append(f"  zeros: censored at the detection limit {self.detection_limit}")
        lines += describe_protocol(self)
        lines += [f"  varies: {name} ~ {text}" for name, text in self.vary.items()]
        lines += [f"  fixed: {name} = {value}" for name, value in self.fixed.items()]
        lines += [f"  prior: {name} ~ {prior}" for name, prior in self.priors.items()]
        if not self.shrinkage:
            lines.append("  shrinkage: not learnt")
        rest = "other priors" if self.priors else "priors"
        lines.append(f"  {rest}: defaults, scaled to the data; a fit's details() lists them")
        return "\n".join(lines)

    __str__ = printed


def _by_label(entries: Any, name: str, groups: Collection[str]) -> dict[str, Any]:
    if not isinstance(entries, Mapping | None):
        raise DataError(f"{name} must be a dict by label, such as {{'r[hare]': ...}}.")
    for label in entries or {}:
        if not isinstance(label, str) or group_of(label) not in groups:
            raise DataError(
                f"Unknown label {label!r} in {name}. Use one of {', '.join(groups)}. A species' "
                "name goes in brackets, as in 'N0[hare]'."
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


def _known(model: Model, label: str, value: Any) -> float | str:
    name, group = f"The fixed value of {label}", group_of(label)
    if isinstance(value, Prior):
        raise DataError(f"{name} is a prior. Give it in priors=, or give one number.")
    if names_effect(label) or group == "shrinkage" or is_parameter(model, label):
        return number(value, name)
    if isinstance(value, str) and group == "N0":
        if value != FIRST:
            raise DataError(f"{name} is {value!r}. Give a number, or {FIRST!r}.")
        return value
    # A state of the user's may start empty, and may be spared process noise.
    if model.equations and group in ("N0", "process_sigma") and number(value, name) == 0:
        return 0.0
    if group not in PARAMETERS:
        raise DataError(f"{group} is one number for all species. Give its label without brackets.")
    if group == "process_sigma" and number(value, name) == 0:
        raise DataError(f"{name} is 0. For no shocks, give process_noise=False in its place.")
    declared = PARAMETERS[group]
    if declared.lower < 0 and number(value, name) <= declared.lower:
        raise DataError(f"{name} is {value:g}. Give one above {declared.lower:g}.")
    # A K or an e of 0 would leave the interaction that it stands for no meaning.
    never_zero = (
        declared.logged or group == "process_sigma" or (group in DERIVED and declared.lower == 0)
    )
    return positive(value, name) if never_zero else number(value, name)


def _noise(noise: Any) -> str | dict[str, str]:
    if isinstance(noise, Mapping):
        return {str(name): one_of(x, "noise", NOISE_NAMES) for name, x in noise.items()}
    return one_of(noise, "noise", NOISE_NAMES)


def _dilution(rate: Any) -> float | str | None:
    if rate is None or isinstance(rate, str):
        return rate
    if number(rate, "dilution") < 0:
        raise DataError(f"dilution is {rate:g}. Give the rate of washout, which is not negative.")
    return float(rate) or None


def _baseline(given: Any) -> bool | float | dict[str, bool | float]:
    if isinstance(given, Mapping):
        return {str(name): _blank(blank) for name, blank in given.items()}
    return _blank(given)


def _blank(given: Any) -> bool | float:
    value = given.item() if getattr(given, "ndim", None) == 0 else given
    if value is None or isinstance(value, bool):
        return bool(value)
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise DataError(
            f"baseline is {given!r:.60}. Give True to estimate the blank, or its known value, "
            "which is not negative."
        )
    return float(value) or False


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


def is_parameter(model: Model, label: str) -> bool:
    """Whether a label is that of a parameter of the user's equations."""
    return model.equations is not None and label in model.equations.parameters


def as_model(model: Model | Equations | str | None) -> Model:
    """A model from what the fitting functions accept: a ``Model``, a kind, or nothing."""
    return model if isinstance(model, Model) else Model("auto" if model is None else model)


def kind_name(model: Model) -> str:
    """The kind in words."""
    if isinstance(model.kind, Equations):
        return f"equations of {some_of(model.kind.states)}"
    return model.kind + (f" ({model.prey} as the prey)" if model.prey else "")


def forms_of(model: Model) -> list[Form]:
    """The model's row of each table of forms."""
    return [table[getattr(model, option)] for option, table in FORMS.items()]


def form_options(model: Model) -> list[str]:
    """The options that take the model beyond Lotka–Volterra, as the user writes them."""
    chosen = zip(FORMS, forms_of(model), strict=True)
    return [f"{option}={getattr(model, option)!r}" for option, form in chosen if form.terms]


def form_name(model: Model) -> str:
    """The form of the equations in a few words."""
    names = [model.response] * (model.response != "linear")
    return ", ".join([*names, *[model.growth] * (model.growth != "logistic"), *["lag"] * model.lag])


def model_name(model: Model) -> str:
    """The kind, and any nonlinear form, in words."""
    return kind_name(model) + (f" with {form_name(model)}" if form_name(model) else "")


def _form_lines(model: Model) -> list[str]:
    lines = []
    if model.response != "linear":
        lines.append(f"  but one predator c eats {RESPONSES[model.response].formula} of prey p,")
        lines.append("    with b = −a[p,c], and gains e = a[c,p] / b for each")
    if model.growth != "logistic":
        lines.append(f"  but a species with a K has {GROWTHS[model.growth].formula} for a_ii N_i")
    if model.lag:
        lines.append(f"  lag: growth, but not feeding, is multiplied by {LAGS[True].formula}")
    return lines


def general_equations(model: Model) -> list[str]:
    """Lines with the equations of any number of species, and their signs."""
    exceptions = [f"  sign: {name} {SIGN_WORDS[sign]}" for name, sign in model.signs.items()]
    if isinstance(model.kind, Equations):
        return [*(f"  {line.text.strip()}" for line in model.kind.lines), *exceptions]
    return [
        "  dN_i/dt = N_i (r_i + Σ_j a_ij N_j)",
        *_form_lines(model),
        f"  signs: {KINDS[model.kind]}",
        *exceptions,
    ]


def describe_protocol(model: Model) -> list[str]:
    """Lines on what was done to the cultures."""
    lines = [] if model.start is None else [f"  start: N0 applies at time {model.start:.10g}"]
    if isinstance(model.dilution, str):
        lines.append(f"  dilution: all are washed out at the rate in {model.dilution}")
    elif model.dilution:
        lines.append(f"  dilution: all are washed out at the rate {model.dilution:g}")
    events: list[Any] = [*model.pulses, *model.transfers, *model.perturbations]
    return lines + [describe_event(event) for event in events]


def noise_of(model: Model, name: str) -> str:
    """The family of noise of a species, the total or the shares."""
    setting = noise_setting(model, name)
    return setting if setting in NOISES else "sqrt"


def noise_setting(model: Model, name: str) -> str:
    """What the model's ``noise`` says of a species, the total or the shares."""
    return model.noise if isinstance(model.noise, str) else model.noise.get(name, AUTO)


def noise_name(model: Model) -> str:
    """The noise in words."""
    if isinstance(model.noise, str):
        return model.noise
    return " and ".join(dict.fromkeys(model.noise.values())) or AUTO


def baseline_of(model: Model, name: str) -> bool | float:
    """The blank of a species or the total: false if none, true if estimated, or its value."""
    given = model.baseline
    return given.get(name, False) if isinstance(given, Mapping) else given


def _noise_lines(model: Model) -> list[str]:
    by_name = {"": model.noise} if isinstance(model.noise, str) else model.noise
    families = {
        name: f"{x}, {NOISES[x].formula if x in NOISES else POWER_FORMULA}"
        for name, x in (by_name or {"": AUTO}).items()
    }
    return describe_noise(model, families)


def describe_noise(model: Model, families: Mapping[str, str]) -> list[str]:
    """Lines on the observation model and the process noise. ``families`` are by channel."""
    part = model.sampled_fraction
    counted = "" if part == 1 else f", with N the counted {part:g} of the culture"
    lines = [
        f"  noise{name and ' of '}{name}: {family}{counted}" for name, family in families.items()
    ]
    blanks = model.baseline if isinstance(model.baseline, Mapping) else {"": model.baseline}
    for name, blank in blanks.items():
        if blank:
            size = "an estimated blank" if blank is True else f"{blank:g}"
            lines.append(f"  baseline: {size} is added to every reading{name and ' of '}{name}")
    return [*lines, f"  process noise: {_PROCESS_NOISE[model.process_noise]}"]
