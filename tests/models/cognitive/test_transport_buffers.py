"""Optima, certificates and verdicts are true of a scenario's own transport buffers.

Both scenarios have batches of 4 in one slot of 10, on the line s-a-d. With no buffer a slot admits one packet of a
batch, so 0.1 passes; with an unlimited one all 0.4 do. A reward of 1 costs the relay three slots a packet.
"""

import json
import math
from contextlib import suppress
from fractions import Fraction

import pytest
from helpers import command, example, fault

import crnopt


def with_buffer(name, size):
    return fault(name).replace({"arrivals.primary.buffer": size})


def proved(scenario, folder):
    solution = crnopt.solve(scenario, certificate=folder / "proof.json")
    return solution, crnopt.check(folder / "proof.json", scenario=scenario)


@pytest.mark.parametrize(
    ("size", "lower", "upper"), [(0, "1/10", "1/10"), (2, "1/10", "1/3"), ("unlimited", "1/3", "1/3")]
)
def test_the_bounds_enclose_what_a_run_delivers(size, lower, upper, tmp_path):
    solution, proof = proved(scenario := with_buffer("buffered-batches", size), tmp_path)
    assert (proof.lower_exact, proof.upper_exact, proof.case) == (Fraction(lower), Fraction(upper), "as written")
    assert (solution.optimum, solution.lower, solution.upper) == pytest.approx((proof.lower, proof.lower, proof.upper))
    assert solution.bounds_met == (lower == upper)
    assert solution.optimum_epsilon == pytest.approx(0.1 - 0.01)  # the theorem's own comparison
    verdict = crnopt.verify(scenario, 200_000)
    assert 0.98 * solution.lower < verdict.primary_rate < 1.02 * solution.upper
    assert (verdict.optimum, verdict.optimum_upper) == (solution.optimum, solution.upper)
    assert verdict["theorem4.throughput"].bound == pytest.approx(0.09 - verdict.constants["B"] / 200)


def test_a_relays_buffer_counts_too(tmp_path):
    arrivals = {"kind": "poisson", "rate": 0.5, "buffer": "unlimited"}
    solution, proof = proved(example("line-inelastic-arrivals", arrivals__secondary=arrivals), tmp_path)
    assert [solution.optimum, proof.lower, proof.upper] == pytest.approx([2 * math.log(1.5)] * 3)
    solution, proof = proved(example("line-inelastic-arrivals", arrivals__secondary=arrivals | {"buffer": 3}), tmp_path)
    assert (proof.lower, proof.upper) == pytest.approx((2 * math.log(2 - math.exp(-0.5)), 2 * math.log(1.5)))


def test_a_minimum_that_only_a_buffer_can_meet(tmp_path):
    solution, proof = proved(scenario := fault("buffered-minimum"), tmp_path)
    assert [solution.optimum, proof.lower, proof.upper] == pytest.approx([math.log(1.6)] * 3)
    assert solution.optimum_epsilon is None
    verdict = crnopt.verify(scenario, 50_000, start="optimum")
    assert (verdict.verdict, verdict["theorem3.utility"].status) == ("inconclusive", "not-applicable")
    assert verdict.primary_rate == pytest.approx(0.2, abs=0.005)
    assert not verdict.informative
    assert "no transport buffer" in crnopt.design(scenario, 0.1, seconds=0).reason


@pytest.mark.parametrize(
    ("size", "minimum", "largest"), [(0, 0.2, "0.1"), (2, 0.45, "0.4"), ("unlimited", 0.45, "0.4")]
)
def test_only_what_no_such_buffer_allows_is_infeasible(size, minimum, largest, tmp_path):
    scenario = with_buffer("buffered-minimum", size).replace({"primary.min_utility": minimum})
    with pytest.raises(crnopt.InfeasibleError, match=f"the largest primary rate is {largest};"):
        crnopt.solve(scenario, certificate=tmp_path / "proof.json")
    assert crnopt.check(tmp_path / "proof.json").feasible is False


def test_a_finite_buffer_can_leave_feasibility_open(tmp_path):
    solution, proof = proved(scenario := with_buffer("buffered-minimum", 2), tmp_path)
    assert (solution.optimum, solution.lower, solution.time_sharing) == (None, -math.inf, [])
    assert (proof.valid, proof.feasible, proof.lower, proof.upper) == (True, None, None, pytest.approx(math.log(1.6)))
    assert crnopt.report(scenario, tmp_path / "report.html", slots=2000).gap is None
    scenario.save(tmp_path / "open.toml")
    done = command("solve", tmp_path / "open.toml", "--json")
    assert (done.returncode, json.loads(done.stdout)["lower"]) == (0, None)


@pytest.mark.parametrize("name", ["buffered-batches", "buffered-minimum"])
def test_a_proof_for_no_buffer_is_not_taken_for_more(name, tmp_path):
    with suppress(crnopt.InfeasibleError):
        crnopt.solve(with_buffer(name, 0), certificate=tmp_path / "proof.json")
    certificate = json.loads((tmp_path / "proof.json").read_text()) | {"scenario": fault(name).to_dict()}
    assert not crnopt.check(certificate)
    stored = crnopt.check(certificate | {"format": 1})
    assert (stored.valid, stored.case) == (True, "no buffer")
    assert "no buffer" in repr(stored)
    assert not crnopt.check(certificate | {"format": 1}, scenario=fault(name))


def test_a_claim_is_judged_at_both_ends_of_a_bracket():
    claims = [f"settled.objective >= {share} * optimum" for share in (0.5, 1, 5)]
    verdict = crnopt.verify(with_buffer("buffered-batches", 2), 50_000, claims=claims)
    assert [check.status for check in verdict.checks[-3:]] == ["holds", "inconclusive", "violated"]


def test_design_promises_no_gap_to_an_optimum_that_the_theorem_does_not_reach():
    assert crnopt.design(fault("buffered-batches"), 0.05, seconds=0).guaranteed is None
    design = crnopt.design(fault("buffered-batches"), 0.25, seconds=0)
    assert design.optimum == pytest.approx(1 / 3)
    assert 1 / 3 - 0.1 < design.guaranteed.gap <= 0.25
