import math

import pytest
from helpers import B_1, example

import crnopt


def test_a_vacuous_bound_names_the_V_that_would_mend_it():
    check = crnopt.verify(example("line-inelastic", control__V=10), 1000)["theorem1.utility"]
    assert (check.status, check.vacuous, check.informative_V) == (
        "holds",
        True,
        pytest.approx(B_1 / (2 * math.log(1.45))),
    )
    assert not crnopt.verify(example("line-inelastic", control__V=1.01 * check.informative_V), 1000)[
        "theorem1.utility"
    ].vacuous


def test_chosen_control_says_something():
    verdict = crnopt.verify(example("line-inelastic", control=None), 1000)
    assert verdict["theorem1.utility"].bound >= 0.8 * verdict.optimum
    assert verdict.constants["buffer"] == 202  # ε is a tenth of 0.2, and q_M > 4 / 0.02 + 1
    assert sum(note.startswith("chose") for note in verdict.notes) == 3


def test_greedy_may_miss_the_primary_minimum():
    verdict = crnopt.verify(example("line-inelastic", primary__min_utility=0.3), 100, scheduler="greedy")
    assert "cannot carry the primary minimum" in verdict["remark3.utility"].detail


def test_the_chain_uses_a_stale_estimate():
    def outcome(delay):
        return crnopt.simulate(
            example("line-inelastic", control__V=20, control__estimate_delay=delay), 3000, scheduler="csma-chain"
        )

    assert outcome(5000).whole_run.primary_delivered == 0 < outcome(10).whole_run.primary_delivered


def test_the_line_settles_at_its_optimum_after_a_long_plateau():
    assert crnopt.simulate("example:line-inelastic", 300_000).whole_run.primary_admitted == pytest.approx(
        0.12, abs=0.005
    )
    assert not crnopt.simulate("example:line-inelastic", 300_000).primary_minimum_met
    run = crnopt.simulate("example:line-inelastic", budget=600)
    assert (run.stopped, run.primary_minimum_met) == ("settled", True)
    assert (run.settled.primary_delivered, run.settled.objective) == pytest.approx((0.2, 2 * math.log(1.6)), abs=5e-5)
