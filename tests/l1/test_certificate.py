"""The certificate must refuse what is wrong, however it is dressed."""

import numpy as np
import pytest

import sparsolve as ss
from sparsolve.l1._certificate import Point, certify
from sparsolve.l1._problem import make_problem

from reference import random_case


@pytest.mark.parametrize("seed", range(60))
def test_the_claimed_bound_is_never_above_the_optimum(seed):
    case, random = random_case(seed), np.random.default_rng(seed)
    best, problem = ss.l1l2(**case.arguments), make_problem(**case.arguments)
    exact = best.x, np.r_[best.nu, best.xi, best.chi], best.z_box
    for noise in (1e-9, 1e-6, 1e-3, 1):
        for shaken in ([0], [1], [2], [0, 1, 2]):
            x, y, z = (
                part + (k in shaken) * noise * random.standard_normal(part.size)
                for k, part in enumerate(exact)
            )
            verdict = certify(problem, Point(x, y, z, best.gamma))
            assert verdict.objective == pytest.approx(case.objective(verdict.point.x), abs=1e-12)
            assert verdict.objective * (1 - verdict.gap) <= best.objective * (1 + 1e-8) + 1e-12
            violation = np.abs(case.F @ verdict.point.x - case.g).max(initial=0)
            assert verdict.residual > 1e-8 or violation < 1e-6


@pytest.mark.parametrize("heavy", [1e14, 1e20])
def test_one_heavy_row_does_not_excuse_the_others(heavy):
    result = ss.l1l2(None, [1, 2, 3], alpha=1, weights=[heavy, 1, 1])
    np.testing.assert_allclose(result.x, [0, 0, 1], atol=1e-9)
    steps = ss.l1l2(None, [1, 2, 3, 7], ss.operators.Difference(4), alpha=1, weights=[heavy, 1, 1])
    np.testing.assert_allclose(steps.x, [3, 3, 3, 4])
    boxed = ss.l1l2(None, [1, 2, 3], alpha=1, weights=[heavy, 1, 1], bounds=([-9, 2, 2], 9))
    assert boxed.status == "infeasible"


@pytest.mark.parametrize("size", [1e3, 1e8, 1e16])
def test_a_large_warm_start_does_not_excuse_a_violation(size):
    far, row = ss.l1l2(None, [size, size], gamma=0), [[1, -1]]
    result = ss.l1l2(row, [0], row, gamma=0, F=row, g=[1], warm_start=far)
    assert result.objective == pytest.approx(0.5)
    assert (
        ss.l1l2(row, [0], row, gamma=0, F=2 * row, g=[0, 1], warm_start=far).status == "infeasible"
    )


def test_one_large_datum_does_not_excuse_the_others():
    result = ss.l1l2(None, [1e12, 1, 2, 3], alpha=1, weights=[0, 1, 1, 1])
    assert result.objective == pytest.approx(4.5)
    assert ss.l1l2(None, [1e12, 0], gamma=0, F=[[0, 1], [0, 1]], g=[0, 1e-3]).status == "infeasible"


@pytest.mark.filterwarnings("ignore::sparsolve.ConvergenceWarning")
@pytest.mark.parametrize("form", [{"alpha": 5}, {"gamma": 1}])
@pytest.mark.parametrize("offset", [1e3, 1e6, 1e9, 1e11, 1.7e12])
def test_an_offset_does_not_loosen_the_gap(offset, form):
    y, D = offset + np.random.default_rng(0).standard_normal(100), ss.operators.Difference(100)
    least = ss.l1l2(None, y - offset, D, **form).objective
    result = ss.l1l2(None, y, D, method="interior", **form)
    assert result.success or offset > 1e6
    assert result.objective * (1 - result.gap) <= least * (1 + 1e-12)


@pytest.mark.parametrize("noise", [0, 1e-15, 1e-11, 1e-9, 1e-7])
def test_nearly_exact_fits_are_certified(noise):
    random = np.random.default_rng(0)
    A, x = random.standard_normal((200, 20)), random.standard_normal(20)
    result = ss.l1l2(A, A @ x + noise * random.standard_normal(200), gamma=0)
    np.testing.assert_allclose(result.x, x, atol=noise + 1e-13)


def test_the_ends_of_the_range():
    A, b = np.random.default_rng(0).standard_normal((9, 4)), np.arange(9)
    D = ss.operators.Difference(4)
    expected = ss.l1l2(A, b, D, gamma=1).x
    np.testing.assert_allclose(ss.l1l2(1e60 * A, 1e60 * b, D, gamma=1e120).x, expected)
    np.testing.assert_allclose(ss.l1l2(A, b, alpha=1e300).x, np.linalg.lstsq(A, b)[0])
    with pytest.raises(ValueError, match="A has values of size"):
        ss.l1l2(1e-170 * A, b, gamma=0)
    with pytest.raises(ValueError, match="bounds has values of size"):
        ss.l1l2(A, b, gamma=0, bounds=(1e200, None))
