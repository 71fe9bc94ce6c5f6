import math

import pytest
from helpers import example, violated
from hypothesis import given, settings, strategies as st

import crnopt
from crnopt.strategies import queue_states, scenarios
from crnopt.theorems.checks import half_width, status_of


@pytest.mark.parametrize("theorem", [1, 2, 3, 4])
@given(data=st.data())
@settings(max_examples=30)
def test_propositions_and_theorems_hold_on_random_scenarios(theorem, data):
    scenario = data.draw(scenarios(theorem))
    scenario = scenario.replace({"start": data.draw(st.none() | queue_states(scenario))})
    verdict = crnopt.verify(scenario, data.draw(st.sampled_from([1, 10, 3000])), replications=3)
    assert not violated(verdict)
    assert (
        verdict[f"proposition{[1, 2, 1, 3][theorem - 1]}.buffer"].status
        == verdict[f"theorem{theorem}.drift"].status
        == "holds"
    )
    assert theorem > 2 or verdict.verdict == "holds"


B_1 = 1 / 2 + 0.2**2 / 2 + 81 / 82 + 2 / 2 + 2 / 2 + 82 * 3 / 2


@pytest.mark.parametrize(
    ("name", "B", "delta"),
    [
        ("line-inelastic", B_1, (0.05 * 81 - 4) / 164),
        ("line-inelastic-arrivals", B_1 + 2 + 1, (0.1 * 81 - 4) / (2 * 244)),
        ("diamond-elastic", 7 / 2 + 2 / 2 + 2 * 4 * 4 / 2, 0.01 * 2),
        ("line-elastic-arrivals", 4 / 2 + 1 + 1 + 1 + 2, 0.01 / 3),
        ("stale-queues", 4 + 20 * 2 * 2, 0.01),
    ],
)
def test_constants_by_hand(name, B, delta):
    constants = crnopt.verify(example(name), 10).constants
    assert (constants["B"], constants["delta"]) == pytest.approx((B, delta))


def test_bounds_by_hand():
    verdict = crnopt.verify("example:line-elastic", 30_000)
    assert verdict["proposition2.buffer"].bound == 201
    assert verdict["theorem2.throughput"].bound == pytest.approx(1 / 3 - 0.01 - 4 / 200)
    assert verdict.constants["B_R"] == pytest.approx(verdict.objective - (1 / 3 - 0.01))
    assert verdict["theorem2.backlog"].bound == pytest.approx((4 + 200 * verdict.constants["B_R"]) / 0.01)
    assert verdict["theorem2.backlog"].measured == pytest.approx(verdict.simulation.whole_run.secondary_backlog)
    assert verdict["remark7.delay"].bound == pytest.approx(3 * 201 / verdict.objective)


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


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (example("line-inelastic", control__buffer=81), "q_M > 81 is not met"),
        (example("line-inelastic", primary__min_utility=0.5, control={"V": 10}), "ε_max is 0"),
        (example("line-elastic-arrivals", arrivals__primary={"kind": "on-off", "on": 9, "off": 3}), "not i.i.d."),
        (example("line-inelastic-arrivals", arrivals__secondary={"kind": "series", "values": [1, 0]}), "not i.i.d."),
        (example("line-elastic", control__scheduler="gwmin"), "exact scheduling"),
    ],
)
def test_an_unmet_hypothesis_does_not_hold(scenario, reason):
    verdict = crnopt.verify(scenario, 2000)
    claims = [check for check in verdict.checks if check.id.startswith("theorem") and "condition" not in check.id]
    assert verdict.verdict == "inconclusive"
    assert [(check.status, reason in check.detail) for check in claims] == [("not-applicable", True)] * 3
    assert verdict.checks[0].status == "holds"


@pytest.mark.parametrize("name", ["line-elastic-arrivals", "line-inelastic-arrivals"])
def test_the_printed_theorems_need_arrivals_outside_the_region(name):
    light = example(name, arrivals__primary__rate=0.3, arrivals__secondary__rate=0.3)
    assert "inside the capacity region" in crnopt.verify(light, 100, as_printed=True).checks[-3].detail


def test_intervals_decide_the_status():
    assert half_width([1, 2, 3, 4], 0.025) == pytest.approx(3.182 * (5 / 3) ** 0.5 / 2, rel=1e-3)  # from a table of t
    assert [status_of(margin, 1, noise=0.1) for margin in (0.2, 0.05, -0.05, -0.2)] == [
        "holds",
        "inconclusive",
        "inconclusive",
        "violated",
    ]
    assert status_of(-0.2, 1, allowance=0.3) == status_of(0.2, 1, doubt=0.3) == "inconclusive"
    assert crnopt.verify("example:line-elastic-arrivals", 5000, replications=1).verdict == "inconclusive"
    assert crnopt.verify("example:line-elastic-arrivals", 5000).false_alarm_rate == 0.001


@pytest.mark.parametrize(("scheduler", "share"), [("greedy", 1 / 2), ("gwmin", 1 / 4), ("gwmax", 1 / 4)])
def test_greedy_schedulers_meet_the_theorem_over_the_scaled_region(scheduler, share):
    verdict = crnopt.verify("example:line-elastic", 20_000, scheduler=scheduler)
    assert verdict["remark3.weight"].bound == share
    assert verdict["remark3.throughput"].bound == pytest.approx(share / 3 - 0.01 - 4 / 200)
    assert {check.status for check in verdict.checks if check.id.startswith("remark3")} == {"holds"}
    assert share <= verdict.simulation.weight_share <= 1


def test_greedy_may_miss_the_primary_minimum():
    verdict = crnopt.verify(example("line-inelastic", primary__min_utility=0.3), 100, scheduler="greedy")
    assert "cannot carry the primary minimum" in verdict["remark3.utility"].detail


def test_sharper_csma_nears_the_optimum():
    soft, sharp = (
        crnopt.simulate(example("line-elastic", control__csma_alpha=a), 50_000, scheduler="csma") for a in (0.001, 1)
    )
    assert soft.optimum_share < 0.9
    assert (sharp.optimum_share, sharp.weight_share) == pytest.approx((1, 1), abs=0.02)


def test_the_chain_uses_a_stale_estimate():
    def outcome(delay):
        return crnopt.simulate(
            example("line-inelastic", control__V=20, control__estimate_delay=delay), 3000, scheduler="csma-chain"
        )

    assert outcome(5000).whole_run.primary_delivered == 0 < outcome(10).whole_run.primary_delivered


@pytest.mark.parametrize("start", ["empty", "optimum"])
@pytest.mark.parametrize(
    "more", [{}, {"control.reward_counter": True}, {"control.queue_delay": 70}, {"control.V": 1e12}]
)
def test_rounding_violates_nothing(start, more):
    large = {"primary.max_admission": 10_000, "primary.routes.0.reward": 1 / 3, "control.V": 1e8}
    scenario = example("line-elastic", control__reward_delay=5000).replace(large | more)
    assert crnopt.verify(scenario, 100_000, start=start).verdict == "holds"


def test_replications_that_all_miss_a_rare_batch_violate_nothing():
    rare = {"kind": "batch", "sizes": [0, 1000], "probabilities": [1 - 1e-5, 1e-5]}
    control = {"V": 1e10, "epsilon": 1e-4}
    scenario = example("line-elastic-arrivals", arrivals__primary=rare, primary__max_admission=1000, control=control)
    assert crnopt.verify(scenario, 100, start="optimum")["theorem4.throughput"].status == "inconclusive"
