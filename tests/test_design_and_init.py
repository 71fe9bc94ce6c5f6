import math

import pytest
from helpers import example

import crnopt


@pytest.mark.parametrize(
    "name", ["line-inelastic", "diamond-elastic", "line-inelastic-arrivals", "line-elastic-arrivals"]
)
@pytest.mark.parametrize("limits", [{}, {"max_buffer": 700}, {"max_delay": 9000}])
def test_designed_values_make_the_theorem_promise_the_gap(name, limits):
    design = crnopt.design(example(name), 0.05, seconds=0, **limits)
    chosen = design.guaranteed
    verdict = crnopt.verify(
        example(name, control__V=chosen.V, control__epsilon=chosen.epsilon, control__buffer=chosen.buffer), 100
    )
    promise = next(check for check in verdict.checks if check.id.endswith(("utility", "throughput")))
    assert promise.bound >= design.optimum - 0.05
    assert verdict.checks[0].bound == chosen.largest_queue <= limits.get("max_buffer", math.inf)
    assert chosen.delay <= limits.get("max_delay", math.inf)


@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("line-inelastic", {"max_buffer": 82}),  # then ε > 4 / 81, which costs 0.19
        ("line-inelastic", {"max_delay": 10}),
        ("line-elastic", {"max_buffer": 80}),  # the gap needs V > 4 / 0.05
        ("line-elastic", {"max_delay": 100}),
    ],
)
def test_design_says_when_no_values_exist(name, limits):
    design = crnopt.design(example(name), 0.05, seconds=0, **limits)
    assert design.guaranteed is None
    assert design.reason in repr(design)


def test_measured_values_are_much_smaller_and_do_suffice():
    design = crnopt.design("example:diamond-inelastic", 0.02, relative=True, seconds=120)
    run = crnopt.simulate(
        example("diamond-inelastic", control__V=design.measured.V, control__buffer=design.measured.buffer), 500_000
    )
    assert design.measured.V < design.guaranteed.V / 100
    assert run.settled.objective >= 0.98 * 1.19511911
    assert run.primary_minimum_met
    assert "measured, not guaranteed" in repr(design)


@pytest.mark.parametrize("model", ["inelastic", "elastic"])
@pytest.mark.parametrize(("origin", "nodes"), [("line:5", 5), ("ring:8", 8), ("grid:3", 9), ("geometric:20:1", None)])
def test_a_generated_scenario_verifies_at_once(origin, nodes, model, tmp_path):
    scenario = crnopt.init(origin, tmp_path / "s.toml", model=model, k=2)
    assert nodes in (None, len(scenario._network.nodes))
    assert not any(check.vacuous for check in crnopt.assert_holds(tmp_path / "s.toml", 2000).checks)


def test_init_chooses_a_range_and_far_ends(tmp_path):
    (tmp_path / "nodes.csv").write_text("id,x,y\nb,10,0\na,0,0\nc,20,0\nd,35,0\n")
    (tmp_path / "runs").mkdir()
    scenario = crnopt.init(tmp_path / "nodes.csv", tmp_path / "runs" / "s.toml")
    assert {scenario.source, scenario.destination} == {"a", "d"}
    assert 15 <= scenario._spec.network.range < 20
    assert '# Relative to this file.\nfile = "../nodes.csv"' in (tmp_path / "runs" / "s.toml").read_text()


def test_init_does_not_overwrite_unasked(tmp_path):
    (path := tmp_path / "s.toml").write_text("mine")
    with pytest.raises(crnopt.InputError, match="exists"):
        crnopt.init("example:line-elastic", path)
    assert path.read_text() == "mine"
    assert crnopt.init("example:line-elastic", path, force=True).model == "elastic"
