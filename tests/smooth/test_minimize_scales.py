"""`minimize` on unknowns of very different scales, which can fool a local test."""

import numpy as np
import pytest
from scipy.optimize import linprog, nnls

import sparsolve as ss
from sparsolve.smooth import Box, Simplex, l1_norm, linear, sum_squares


def regression(size):
    """A matrix with one column of this size, the same with columns near 1, and data."""
    random = np.random.default_rng(0)
    even = np.c_[np.ones(100), random.uniform(0.2, 1, 100), random.random(100)]
    return even * [1, size, 1], even, even @ [1, 1, 3] + 0.1 * random.standard_normal(100)


@pytest.mark.parametrize("method", ["lbfgs", "bfgs", "cg", "newton", "newton_cg", "bundle"])
def test_a_parabola_through_calendar_years(method):
    years = np.arange(1990, 2021.0)
    f = sum_squares(np.vander(years, 3), 0.05 * (years - 2005) ** 2)
    assert ss.minimize(f, np.zeros(3), method=method).objective < 1e-5


@pytest.mark.parametrize("size", [1e5, 1e7, 1e9])
@pytest.mark.parametrize("plain", [False, True])
@pytest.mark.parametrize("box", [None, Box(0)])
def test_least_squares_with_one_huge_column(size, plain, box):
    A, even, b = regression(size)
    f = sum_squares(A, b)
    f = ss.Function(f.value, f.gradient) if plain else f
    result = ss.minimize(f, np.zeros(3), feasible_set=box)
    assert result.objective == pytest.approx(nnls(even, b)[1] ** 2 / 2, rel=1e-6)


@pytest.mark.parametrize("size", [1e5, 1e7, 1e9])
def test_least_deviations_with_one_huge_column(size):
    A, even, b = regression(size)
    least = -linprog(-b, A_eq=even.T, b_eq=np.zeros(3), bounds=(-1, 1)).fun
    assert ss.minimize(l1_norm(A, b), np.zeros(3)).objective == pytest.approx(least, rel=1e-5)


def test_a_steep_slope_that_the_set_blocks_hides_nothing():
    assert ss.minimize(linear([1e8, -1]), [0.5, 0.5], feasible_set=Box(0, 1)).objective == -1
    result = ss.minimize(linear([1e13, 2, 1]), [0, 0.5, 0.5], feasible_set=Simplex())
    assert result.objective == pytest.approx(1)


@pytest.mark.parametrize(("b", "x0", "least"), [([1, 2], [0, 0], 2), ([30, 20], [1, 1], 49)])
def test_smoothing_where_the_kinks_are_a_small_part_of_the_start(b, x0, least):
    result = ss.minimize(sum_squares(None, b) + l1_norm(), x0, method="smoothing")
    assert result.objective == pytest.approx(least, rel=1e-4)


def test_a_warm_start_outside_the_domain_is_passed_over():
    f = ss.Function(lambda x: np.sum(x - np.log(x)), lambda x: 1 - 1 / x)
    earlier = ss.minimize(sum_squares(None, [-1, -1]), [0, 0])
    assert np.allclose(ss.minimize(f, [3, 3], warm_start=earlier).x, 1)


@pytest.mark.parametrize("plain", [False, True])
def test_many_unknowns_with_a_few_huge_columns(plain):
    random = np.random.default_rng(0)
    even, b = random.standard_normal((300, 80)), random.standard_normal(300)
    f = sum_squares(even * np.where(np.arange(80) < 2, 1e9, 1), b)
    result = ss.minimize(ss.Function(f.value, f.gradient) if plain else f, np.zeros(80))
    assert result.objective == pytest.approx(np.linalg.lstsq(even, b)[1][0] / 2, rel=1e-6)


def test_the_challenge_adds_few_evaluations_to_a_large_even_problem():
    curvatures, calls = np.geomspace(1, 1e3, 2000), []

    def bowl(x):
        calls.append(None)
        return curvatures @ (x - 1) ** 2 / 2, curvatures * (x - 1)

    result = ss.minimize(ss.Function(bowl, True), np.zeros(2000))
    assert result.success and len(calls) < 1.3 * result.iterations
