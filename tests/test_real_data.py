"""Other people's files, with their published figures. Skipped where the files are absent."""

import json
from pathlib import Path

import pytest

import crnopt

EXPECTED = json.loads((Path(__file__).parent / "expected.json").read_text())


@pytest.mark.parametrize("name", ["intel-lab-inelastic", "intel-lab-elastic", "ninux-inelastic"])
def test_real_networks_match_the_independent_solver_and_hold(shared, name):
    verdict = crnopt.assert_holds(shared / "cases" / f"{name}.toml", 20_000)
    assert (verdict.optimum, verdict.optimum_epsilon) == pytest.approx(tuple(EXPECTED[name].values()), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "chromatic", "maximal"),
    [
        ("myciel4", 941 / 290, None),
        ("myciel5", 969581 / 272890, None),
        ("myciel6", 3.834461843, None),
        ("queen8_8", 8.444444444, None),
        ("DSJC125.9", 42.726804124, 524),
        ("DSJC125.5", 15.726654434, 43_268),
    ],
)
@pytest.mark.parametrize("method", ["auto", "search"])
def test_fractional_chromatic_numbers(shared, name, chromatic, maximal, method):
    region = crnopt.region(shared / "data" / f"{name}.col", method=method)
    assert 1 / region.uniform_rate == pytest.approx(chromatic, rel=1e-6)
    assert maximal in (None, region.maximal_independent_sets)


@pytest.mark.parametrize(
    ("name", "relays"),
    [
        ("intel_mote_locs.txt", 52),
        ("ninux_roma_netjson.json", 139),
        ("zoo_Airtel.gml", 14),
        ("zoo_Interoute.graphml", 108),
        ("sndlib_polska_nodelink.json", 10),
        ("ninux_fragment.edges", 17),
        ("myciel5.col", 45),
    ],
)
def test_init_then_verify(shared, name, relays, tmp_path):
    assert len(crnopt.init(shared / "data" / name, tmp_path / "s.toml").relays) == relays
    crnopt.assert_holds(tmp_path / "s.toml", 300)


def test_stacked_nodes_are_told_apart_by_z(shared, tmp_path):
    scenario = crnopt.init(shared / "data" / "iotlab_strasbourg.csv", tmp_path / "s.toml", model="elastic")
    assert len(scenario.internal.network.pairs) == 7 * 10 * 3 + 8 * 9 * 3 + 8 * 10 * 2  # an 8 by 10 by 3 lattice
    crnopt.assert_holds(scenario, 300)


@pytest.mark.parametrize("name", ["intel-lab-inelastic", "ninux-inelastic"])
def test_real_networks_are_informative_with_no_control_given(shared, name):
    scenario = crnopt.load(shared / "cases" / f"{name}.toml").replace({"control": None})
    verdict = crnopt.assert_holds(scenario, max_slots=500_000, informative=True)
    assert verdict.settled_objective == pytest.approx(EXPECTED[name]["optimum"], rel=0.01)
