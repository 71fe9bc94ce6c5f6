import cvxpy
import networkx
import numpy as np
import pytest
from helpers import assert_feasible, example, service_of

import crnopt


def test_yes_comes_with_a_time_sharing():
    region = crnopt.CapacityRegion("example:line-inelastic")
    answer = region.contains({"primary": 0.25, "a": 0.5, "b": 0.4})
    service = service_of(answer.time_sharing)
    assert answer
    assert sum(share for share, _ in answer.time_sharing) <= 1 + 1e-12
    assert all(
        service[link] >= load - 1e-9
        for link, load in {"s->a": 0.25, "a->b": 0.25, "b->d": 0.25, "a->a'": 0.5, "b->b'": 0.4}.items()
    )
    for _, links in answer.time_sharing:
        assert_feasible(region.scenario, links)


def test_no_comes_with_a_separating_inequality():
    answer = crnopt.CapacityRegion("example:line-inelastic").contains([0.3, 0.5, 0.1])
    assert not answer
    assert (answer.normal, answer.limit) == (pytest.approx({"primary": 2, "a": 1, "b": 0}), 1)
    assert answer.scale == pytest.approx(1 / 1.1)


def test_scaling_and_slices_of_the_line():
    region = crnopt.CapacityRegion("example:line-inelastic")
    assert region.max_scale([1, 1, 1]) == pytest.approx(1 / 3)
    assert region.max_scale({"primary": 1e-9}) == pytest.approx(0.5e9)
    assert [0, 0, 0] in region
    assert np.array(region.slice("primary", "a", {"b": 0.5})) == pytest.approx(
        np.array([(0, 1), (0.25, 0.5), (0.25, 0)])
    )


def test_the_elastic_region_includes_the_rewards():
    # Relay a needs 3 slots for a packet of route 0, and relay b 4 for one of route 1.
    corners = crnopt.CapacityRegion("example:diamond-elastic").slice(0, 1)
    assert np.array(corners) == pytest.approx(np.array([(0, 1 / 4), (1 / 3, 1 / 4), (1 / 3, 0)]))
    assert crnopt.CapacityRegion("example:pentagon-elastic").max_scale([1]) == pytest.approx(2 / 5)


@pytest.mark.parametrize("rates", [{"c": 1}, [1, 2], [-1, 0, 0], [float("nan"), 0, 0], {"a": "much"}])
def test_bad_rates_are_refused(rates):
    with pytest.raises(crnopt.InputError):
        crnopt.CapacityRegion("example:line-inelastic").contains(rates)


@pytest.mark.parametrize(
    ("graph", "chromatic"),
    [(networkx.cycle_graph(7), 7 / 3), (networkx.petersen_graph(), 5 / 2), (networkx.mycielski_graph(5), 941 / 290)],
)
@pytest.mark.parametrize("method", ["circuit", "enumeration", "search"])
def test_uniform_rate_is_one_over_the_fractional_chromatic_number(graph, chromatic, method):
    assert crnopt.region(graph, method=method).uniform_rate == pytest.approx(1 / chromatic, rel=1e-6)


def test_region_of_a_scenario_and_of_a_dimacs_file(tmp_path):
    region = crnopt.region(example("line-elastic"))
    assert (region.links, region.conflicts, region.independent_sets, region.maximal_independent_sets) == (5, 6, 10, 5)
    assert region.uniform_rate == pytest.approx(1 / 3)
    (tmp_path / "g").write_text("p edge 4 4\ne 1 2\ne 2 1\ne 2 3\ne 3 2\n")
    region = crnopt.region(tmp_path / "g")
    assert (region.links, region.conflicts, region.independent_sets, region.uniform_rate) == (
        4,
        2,
        10,
        pytest.approx(0.5),
    )


@pytest.mark.parametrize(
    "name",
    ["line-inelastic", "diamond-elastic", "two-pairs-inelastic", "grid3-two-channels", "line-sinr", "mesh12-rates"],
)
@pytest.mark.parametrize("method", ["auto", "search"])
def test_constraints_describe_the_same_region(name, method):
    region = crnopt.CapacityRegion(f"example:{name}", method=method)
    for direction in np.random.default_rng(0).random((2, len(region.coordinates))):
        scale = cvxpy.Variable()
        largest = cvxpy.Problem(cvxpy.Maximize(scale), region.constraints(scale * direction)).solve("HIGHS")
        assert largest == pytest.approx(region.max_scale(direction), rel=1e-6)


def test_an_objective_of_ones_own_over_the_region():
    """The point nearest to (1, 1) is on the face r_0 + r_1 = 0.8."""
    region, rates = crnopt.CapacityRegion("example:on-off-downlink"), cvxpy.Variable(2)
    cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(rates - 1)), region.constraints(rates)).solve("CLARABEL")
    assert rates.value == pytest.approx([0.4, 0.4], abs=1e-6)
    with pytest.raises(crnopt.InputError, match=r"Variable\(2\), got the shape \(3,\)"):
        region.constraints(cvxpy.Variable(3))
