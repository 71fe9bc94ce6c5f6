"""Each correction of the paper, by an example that fails as printed and passes as corrected."""

import pytest
from helpers import example, violated

import crnopt


@pytest.mark.parametrize(
    ("name", "refuted"),
    [
        ("erratum-burst", "theorem2.throughput"),
        ("erratum-quiet-relay", "theorem4.throughput"),
        ("erratum-negative-backlog", "theorem3.backlog"),
        ("erratum-admission-cap", "theorem1.utility"),
        ("erratum-greedy-star", "remark3.utility"),
        ("erratum-greedy-star", "remark3.weight"),
        ("erratum-csma", "proposition1.buffer"),
        ("erratum-csma", "remark2.delay"),
        ("erratum-counter", "queues.update"),
        ("erratum-unused-route", "remark7.delay"),
    ],
)
def test_violated_as_printed_and_holds_as_corrected(name, refuted):
    printed, corrected = (
        crnopt.verify(example(name), 200_000, as_printed=flag, replications=4) for flag in (True, False)
    )
    assert refuted in violated(printed)
    assert corrected[refuted].status == "holds"
    assert not violated(corrected)


def test_theorem_3_also_needs_the_caps_on_arrivals():
    quiet = example("line-inelastic-arrivals", arrivals__secondary__rate=0.1)
    assert "theorem3.utility" in violated(crnopt.verify(quiet, 100_000, as_printed=True))
    assert crnopt.verify(quiet, 100_000).verdict == "holds"


def test_the_burst_refutes_the_liminf_itself():
    check = crnopt.verify("example:erratum-burst", 100, as_printed=True, exact=True)["theorem2.limit_throughput"]
    assert (check.status, check.measured, check.bound) == ("violated", 4 / 9, pytest.approx(0.4596, abs=1e-4))
    assert "theorem2.limit_backlog" in violated(
        crnopt.verify("example:erratum-burst", 100, as_printed=True, exact=True)
    )
    assert crnopt.verify("example:erratum-burst", 100, exact=True).verdict == "holds"


def test_the_printed_bound_is_shown_beside_the_corrected_one():
    assert crnopt.verify("example:erratum-quiet-relay", 100)["theorem4.throughput"].printed_bound == pytest.approx(
        0.319, abs=1e-3
    )
    constants = crnopt.verify("example:line-inelastic", 10).constants
    assert constants["B_printed"] - constants["B"] == pytest.approx((1 - 0.2**2) / 2)


def test_an_unrewarded_route_empties_the_printed_backlog_bound():
    printed, corrected = (
        crnopt.verify("example:erratum-unrewarded-route", 5000, as_printed=flag) for flag in (True, False)
    )
    assert printed["theorem2.backlog"].vacuous
    assert not corrected["theorem2.backlog"].vacuous


def test_stale_queues_need_the_larger_constant():
    assert crnopt.verify("example:stale-queues", 50_000).verdict == "holds"
    assert "theorem2.drift" in violated(crnopt.verify("example:stale-queues", 50_000, constants={"B": 4}))


def test_an_order_of_growth_is_not_refuted_by_a_constant():
    assert crnopt.verify("example:diamond-elastic", 100_000, as_printed=True).verdict == "holds"


def test_a_route_that_is_slow_but_in_use_does_not_refute_remark_7():
    # The second route's rewards cost so much that it carries a few packets in ten thousand, but it never stops.
    network = {"source": "s", "destination": "d", "links": [["s", "a"], ["a", "d"], ["s", "b"], ["b", "d"]]}
    routes = [{"path": ["s", "a", "d"], "reward": 0}, {"path": ["s", "b", "d"], "reward": 5000}]
    primary, control = {"routes": routes, "max_admission": 3}, {"V": 50, "epsilon": 1e-5}
    scenario = example("line-elastic", network=network, primary=primary, control=control)
    verdict = crnopt.verify(scenario, 400_000, as_printed=True)
    assert verdict.simulation.settled.routes_delivered[1] > 0
    assert verdict.simulation.delay.by_route[1] > 200 * 2 * 50
    assert verdict["remark7.delay"].status == "holds"


def test_remark_7_is_refuted_by_packets_that_provably_never_arrive():
    assert crnopt.limit_cycle("example:erratum-unused-route").stranded_routes == (1,)
    assert crnopt.limit_cycle("example:erratum-unrewarded-route").stranded_routes == ()
    assert "remark7.delay" in violated(crnopt.verify("example:diamond-elastic", 100, as_printed=True, exact=True))
