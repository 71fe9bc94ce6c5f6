import math

import pytest
from helpers import example

import crnopt


def test_claims():
    claims = [
        "settled.objective >= 0.99 * optimum",
        "delay.mean <= 5",
        crnopt.Claim("peak", lambda run: run.peak_queues["U[s@0]"], at_most=lambda facts: facts["V"] + 1),
    ]
    verdict = crnopt.verify("example:line-elastic", 20_000, claims=claims)
    assert [check.status for check in verdict.checks[-3:]] == ["holds", "violated", "holds"]
    with pytest.raises(crnopt.InputError, match="did you mean 'settled'"):
        crnopt.verify("example:line-elastic", 10, claims="setled.objective >= 0")


@pytest.mark.parametrize("name", ["line-elastic", "line-elastic-arrivals"])
@pytest.mark.parametrize(
    ("measured", "bound", "status"),
    [
        (math.inf, {"at_most": 5}, "violated"),
        (-math.inf, {"at_least": 5}, "violated"),
        (math.inf, {"at_least": 5}, "holds"),
        (math.nan, {"at_most": 5}, "inconclusive"),
        (None, {"at_least": 5}, "inconclusive"),
        (1, {"at_most": math.nan}, "inconclusive"),
        (1, {"at_most": -math.inf}, "violated"),
        (1, {"at_most": math.inf}, "holds"),
    ],
)
def test_claims_that_are_not_finite(name, measured, bound, status):
    verdict = crnopt.verify(example(name), 5000, claims=[crnopt.Claim("mine", lambda _: measured, **bound)])
    assert verdict["claim.mine"].status == verdict.verdict == status


@pytest.mark.parametrize("field", ["delay.mean", "delay.percentiles.99", "settled.mean_delay"])
def test_a_claim_on_packets_that_never_came_is_inconclusive(field):
    assert crnopt.verify("example:line-elastic", 2, claims=f"{field} <= 5").verdict == "inconclusive"


def test_the_assertion_helper_fails_unless_every_chosen_check_holds():
    with pytest.raises(AssertionError, match=r"theorem2\.drift is violated"):
        crnopt.assert_holds("example:line-elastic", 500, scheduler=lambda _: [])
    with pytest.raises(AssertionError, match="not-applicable"):
        crnopt.assert_holds("example:line-elastic", 500, scheduler="greedy")
    with pytest.raises(crnopt.InputError, match="no check is called"):
        crnopt.assert_holds("example:line-elastic", 500, only="proposition1.buffer")
    crnopt.assert_holds("example:line-elastic", 500, scheduler=lambda _: [], only="*.buffer")
