import pytest

from families import FAMILIES, attempt


@pytest.mark.parametrize("name", FAMILIES)
def test_no_claim_is_false_and_nearly_all_are_solved(name):
    assert sum(attempt(name, seed) for seed in range(12)) >= 11
