"""Cultures side by side must give what they give one by one, which SciPy vouches for."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

from gause_bayes.solver import derivatives, taylor
from gause_bayes.solver.abreast import helpers, parts, rows
from gause_bayes.solver.kernels import AbreastLayout, CurvedLayout, quickest, record
from gause_bayes.solver.schedule import Inputs, Layout, layout_of, make_schedule


def abreast(schedule, inputs, tolerance, limit):
    return record(AbreastLayout(*layout_of(inputs)), schedule, inputs, tolerance, limit)


def experiment(cultures, species, seed):
    """Cultures of every size and length, with late arrivals, new rates, shocks and leaders."""
    rng, times, jumps = np.random.default_rng(seed), [], []
    for _ in range(cultures):
        end = rng.uniform(0.5, 12)
        jumps.append(
            np.sort([0, *rng.choice([end, *rng.uniform(0, end, 3)], rng.integers(4), False)])
        )
        times.append(np.sort([end, *rng.choice([*jumps[-1], *rng.uniform(0, end, 5)], 6)]))
    present = rng.random((cultures, species)) < rng.random((cultures, 1))
    present[:, 0] |= ~present.any(axis=1)
    held = np.repeat(present, list(map(len, jumps)), axis=0)
    late = [rng.random(len(own)) < 0.5 * (own > 0) for own in jumps]
    schedule = make_schedule(times, jumps, present, rng.integers(3, size=len(held)), late)
    A = rng.normal(-0.1, 0.2, (3, species, species)) - 2 * np.eye(species)
    added = np.where(held & (rng.random(held.shape) < 0.6), rng.normal(-2, 1, held.shape), -np.inf)
    return schedule, Inputs(
        rng.normal(0.7, 0.6, (3, species)),
        A,
        rng.normal(0, 0.2, (3, species, 1)),
        added,
        rng.uniform(0.3, 1, held.shape),
        rng.normal(0, 0.3, held.shape),
        np.where(rng.random(len(held)) < 0.5, held.argmax(axis=1), -1),
    )


@pytest.mark.parametrize("cultures, species", [(1, 1), (3, 5), (8, 4), (9, 9), (40, 7), (21, 25)])
def test_solutions_and_gradients_are_those_of_one_culture_at_a_time(cultures, species):
    schedule, inputs = experiment(cultures, species, seed=cultures)
    solved, tape = abreast(schedule, inputs, 1e-9, 10_000)
    alone = record(layout_of(inputs), schedule, inputs, 1e-9, 10_000)[1]
    assert solved
    np.testing.assert_allclose(tape.x, alone.x, atol=1e-11)
    np.testing.assert_allclose(tape.arrival, alone.arrival, atol=1e-11)
    rng = np.random.default_rng(0)
    pulls = [rng.normal(size=x.shape) * np.isfinite(x) for x in (alone.x, alone.arrival)]
    found = parts.pull_back(schedule, inputs, tape, *pulls)
    expected = derivatives.pull_back(schedule, inputs, alone, *pulls)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-10)


def solved_and_pulled(schedule, inputs):
    solved, tape = abreast(schedule, inputs, 1e-6, 10_000)
    assert solved
    pulls = [np.cos(np.nan_to_num(x, neginf=0)) * np.isfinite(x) for x in (tape.x, tape.arrival)]
    return tape.parts, [tape.x, tape.arrival, *parts.pull_back(schedule, inputs, tape, *pulls)]


@pytest.mark.parametrize("chains, spare, shares", [(1, 1, 2), (1, 9, 5), (3, 2, 2), (2, 0, 1)])
def test_helpers_change_no_bit(chains, spare, shares):
    cases = [experiment(40, 9, seed) for seed in range(chains)]
    alone, before = [solved_and_pulled(*case)[1] for case in cases], threading.active_count()

    def repeatedly(case, expected):
        for _ in range(30):
            count, found = solved_and_pulled(*case)
            assert count == shares
            assert all(map(np.array_equal, found, expected))

    with parts.helped(cases[0][0], chains, spare), ThreadPoolExecutor(chains) as pool:
        list(pool.map(repeatedly, cases, alone))
    assert threading.active_count() == before
    assert solved_and_pulled(*cases[0])[0] == 1


def test_a_part_is_taken_back_from_a_helper_that_never_comes():
    case, opened = experiment(20, 6, seed=2), threading.Event()
    expected = solved_and_pulled(*case)[1]

    def absent(desk):
        if threading.current_thread() is not threading.main_thread():
            helpers.write(desk, helpers.STATE, helpers.FREE)
            opened.set()

    with helpers.helping(absent, count=1, allowance=1):
        opened.wait()
        count, found = solved_and_pulled(*case)
    helpers.write(0, helpers.STATE, helpers.CLOSED)
    assert count == 2
    assert all(map(np.array_equal, found, expected))


def test_a_blow_up_in_any_part_rejects_the_point():
    schedule, inputs = experiment(20, 6, seed=3)
    with parts.helped(schedule, 1, 2):
        assert abreast(schedule, inputs, 1e-6, 10_000)[0]
        for first in schedule.first_segment[:-1]:
            added = inputs.added.copy()
            added[first] = 800.0
            assert not abreast(schedule, inputs._replace(added=added), 1e-6, 10_000)[0]


def test_a_long_solution_outgrows_its_tape_and_meets_the_logistic_curve():
    times = np.linspace(0, 2000, 2001)
    schedule = make_schedule([times] * 3, [np.zeros(1)] * 3, [np.ones(25, bool)] * 3)
    r, ones = np.linspace(0.1, 2, 25), np.ones((3, 25))
    inputs = Inputs(r[None], -np.diag(r)[None], np.empty((1, 25, 0)), -3 * ones, ones, 0 * ones)
    solved, tape = abreast(schedule, inputs, 1e-9, 100_000)
    assert solved and tape.series.nbytes > taylor.REUSED_BYTES
    exact = -np.log1p(np.expm1(3) * np.exp(-np.outer(times, r)))
    np.testing.assert_allclose(tape.x, np.tile(exact, (3, 1)), atol=1e-7)


@pytest.mark.parametrize("own, most_steps", [(5.0, 10_000), (np.nan, 10_000), (-2.0, 2)])
def test_one_culture_that_fails_rejects_the_point(own, most_steps):
    schedule, inputs = experiment(12, 6, seed=1)
    inputs.r[:, 0], inputs.A[:, 0, 0] = 1.0, own
    assert not abreast(schedule, inputs, 1e-6, most_steps)[0]


def test_the_exponential_of_a_row_is_numpys():
    @numba.njit
    def each(values):
        out = np.empty_like(values)
        for row in range(len(values)):
            rows.put(out, row, rows.exponential(rows.get(values, row)))
        return out

    values = np.linspace(-708, 709, 80_000).reshape(-1, rows.WIDTH)
    np.testing.assert_allclose(each(values), np.exp(values), rtol=1e-15)
    edges = np.array([[-np.inf, -1e300, -709, 0, 710, 1e300, np.inf, np.nan]])
    np.testing.assert_array_equal(each(edges), [[0, 0, 0, 1, np.inf, np.inf, np.inf, np.nan]])


@pytest.mark.parametrize(
    "kind, cultures, species, expected",
    [
        (Layout, 3, 5, AbreastLayout),
        (Layout, 96, 4, Layout),
        (Layout, 2, 25, Layout),
        (CurvedLayout, 9, 9, CurvedLayout),
    ],
)
def test_only_communities_pay_for_this_kernel(kind, cultures, species, expected):
    schedule, inputs = experiment(cultures, species, seed=0)
    assert type(quickest(kind(3, 1, inputs.shift), schedule)) is expected
