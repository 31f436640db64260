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
