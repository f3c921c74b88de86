"""The observation models. To add one, write its class and its kernel, and list both here."""

from gause_bayes.model.noise import continuous, counts
from gause_bayes.model.noise.common import Noise, kernel

#: A noise's place here is its code in compiled code. No file holds that code.
NOISES: dict[str, Noise] = {
    "normal": continuous.Gaussian("count ~ Normal(N, sigma)", power=1.0),
    "sqrt": continuous.Gaussian("√count ~ Normal(√N, sigma)", power=0.5),
    "lognormal": continuous.Gaussian("log count ~ Normal(log N, sigma)", power=0.0),
    "student_t": continuous.Student("count ~ Student t(4 degrees of freedom, N, sigma)", power=1.0),
    "poisson": counts.Poisson("count ~ Poisson(N)"),
    "negative_binomial": counts.NegativeBinomial(
        "count ~ negative binomial, with mean N and variance N + (sigma N)²"
    ),
}
NORMAL, SQRT, LOGNORMAL, STUDENT_T, POISSON, NEGATIVE_BINOMIAL = range(len(NOISES))


@kernel
def count_density(
    code: int, level: float, censored: int, x: float, sigma: float, log_sigma: float
) -> tuple[float, float, float]:
    """The log likelihood of one count, up to a constant, and its slopes in ``x`` and ``log_sigma``.

    ``x`` is the log of the expected count, and ``level`` is from ``Noise.level``.
    """
    if code == POISSON:
        return counts.poisson_kernel(level, x)
    if code == NEGATIVE_BINOMIAL:
        return counts.negative_binomial_kernel(level, x, sigma)
    if code == STUDENT_T:
        return continuous.student_kernel(level, censored, x, sigma, log_sigma)
    power = 1.0 if code == NORMAL else 0.5 if code == SQRT else 0.0
    return continuous.gaussian_kernel(power, level, censored, x, sigma, log_sigma)
