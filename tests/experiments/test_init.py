import pytest

import crnopt


def test_init_chooses_a_range_and_far_ends(tmp_path):
    (tmp_path / "nodes.csv").write_text("id,x,y\nb,10,0\na,0,0\nc,20,0\nd,35,0\n")
    (tmp_path / "runs").mkdir()
    scenario = crnopt.init(tmp_path / "nodes.csv", tmp_path / "runs" / "s.toml")
    assert {scenario.source, scenario.destination} == {"a", "d"}
    assert 15 <= scenario.internal.spec.network.range < 20
    assert '# Relative to this file.\nfile = "../nodes.csv"' in (tmp_path / "runs" / "s.toml").read_text()


def test_init_does_not_overwrite_unasked(tmp_path):
    (path := tmp_path / "s.toml").write_text("mine")
    with pytest.raises(crnopt.InputError, match="exists"):
        crnopt.init("example:line-elastic", path)
    assert path.read_text() == "mine"
    assert crnopt.init("example:line-elastic", path, force=True).model == "elastic"


@pytest.mark.parametrize("model", ["inelastic", "elastic"])
@pytest.mark.parametrize(("origin", "nodes"), [("line:5", 5), ("ring:8", 8), ("grid:3", 9), ("geometric:20:1", None)])
def test_a_generated_scenario_verifies_at_once(origin, nodes, model, tmp_path):
    scenario = crnopt.init(origin, tmp_path / "s.toml", model=model, k=2)
    assert nodes in (None, len(scenario.internal.network.nodes))
    assert not any(check.vacuous for check in crnopt.assert_holds(tmp_path / "s.toml", 2000).checks)
