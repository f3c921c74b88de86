import math
from decimal import Decimal, localcontext

import numba
import pytest

from gause_bayes.bayes.density.priors import COUNTED, NEGATIVE_BINOMIAL, count_density


@numba.njit
def negative_binomial(count, x, log_sigma):
    return count_density(NEGATIVE_BINOMIAL, COUNTED, count, x, math.exp(log_sigma), log_sigma)


def exact(count, x, log_sigma):
    """The log of count! times its probability, as a plain product of decimals."""
    mean, size = x.exp(), (-2 * log_sigma).exp()
    rising = math.prod((size + k) * mean / (size + mean) for k in range(count))
    return Decimal(rising).ln() + size * (size / (size + mean)).ln()


@pytest.mark.parametrize("count", [0, 1, 7, 40, 3000])
@pytest.mark.parametrize("sigma", [1e-7, 1e-5, 3e-3, 0.25, 0.26, 1, 30])
def test_negative_binomial_keeps_its_digits_up_to_the_poisson_limit(sigma, count):
    x, log_sigma = math.log(1.3 * count + 2), math.log(sigma)
    with localcontext(prec=80):
        a, b, step = Decimal(x), Decimal(log_sigma), Decimal("1e-25")
        value = exact(count, a, b)
        slopes = [(exact(count, *at) - value) / step for at in [(a + step, b), (a, b + step)]]
    expected = [float(each) for each in (value, *slopes)]
    # The terms that cancel are about as large as the count.
    close = pytest.approx(expected, rel=0, abs=1e-13 * (count + 10))
    assert list(negative_binomial(float(count), x, log_sigma)) == close
