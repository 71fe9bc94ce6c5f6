import pytest
from helpers import B_1, example, violated
from hypothesis import given, settings, strategies as st

import crnopt
from crnopt.strategies import queue_states, scenarios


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


@pytest.mark.parametrize(("scheduler", "share"), [("greedy", 1 / 2), ("gwmin", 1 / 4), ("gwmax", 1 / 4)])
def test_greedy_schedulers_meet_the_theorem_over_the_scaled_region(scheduler, share):
    verdict = crnopt.verify("example:line-elastic", 20_000, scheduler=scheduler)
    assert verdict["remark3.weight"].bound == share
    assert verdict["remark3.throughput"].bound == pytest.approx(share / 3 - 0.01 - 4 / 200)
    assert {check.status for check in verdict.checks if check.id.startswith("remark3")} == {"holds"}
    assert share <= verdict.simulation.weight_share <= 1


def test_sharper_csma_nears_the_optimum():
    soft, sharp = (
        crnopt.simulate(example("line-elastic", control__csma_alpha=a), 50_000, scheduler="csma") for a in (0.001, 1)
    )
    assert soft.optimum_share < 0.9
    assert (sharp.optimum_share, sharp.weight_share) == pytest.approx((1, 1), abs=0.02)


def test_replications_that_all_miss_a_rare_batch_violate_nothing():
    rare = {"kind": "batch", "sizes": [0, 1000], "probabilities": [1 - 1e-5, 1e-5]}
    control = {"V": 1e10, "epsilon": 1e-4}
    scenario = example("line-elastic-arrivals", arrivals__primary=rare, primary__max_admission=1000, control=control)
    assert crnopt.verify(scenario, 100, start="optimum")["theorem4.throughput"].status == "inconclusive"
