import itertools
import shutil
import subprocess

import numpy as np
import pytest
from helpers import COMMAND, example, on_network
from matplotlib.figure import Figure
from matplotlib.path import Path

import crnopt

HOSTILE = ["<script>document.title='run'</script>", "<img src=x onerror=alert(1)>", r"$\frac{$", "{{ 7 * 7 }}", "&amp;"]


def hostile_scenario():
    network = {"links": list(itertools.pairwise(HOSTILE)), "source": HOSTILE[0], "destination": HOSTILE[-1]}
    return on_network(network, control={"V": 50, "epsilon": 0.1})


def drawn(plot, *results, **options):
    ax = Figure().subplots()
    assert plot(*results, ax=ax, **options) is ax
    ax.figure.draw_without_rendering()
    return ax


def line(ax, label):
    return next(each for each in ax.lines if each.get_label().startswith(label))


def test_a_verdict_without_an_optimum_is_drawn_without_one():
    # Too little arrives to meet the primary minimum, which the printed theorem overlooks.
    starved = example("line-inelastic-arrivals", arrivals__primary__rate=0.01)
    ax = drawn(crnopt.plot_convergence, crnopt.verify(starved, 100, as_printed=True))
    labels = [each.get_label() for each in ax.lines]
    assert "mean since the start" in labels and not any(label.startswith("optimum") for label in labels)


def test_plots_show_the_results_numbers():
    verdict, solution = crnopt.verify("example:line-inelastic", 50_000), crnopt.solve("example:line-inelastic")
    ax = drawn(crnopt.plot_convergence, verdict)
    assert line(ax, "mean since").get_ydata()[-1] == pytest.approx(verdict.objective)
    assert (line(ax, "optimum").get_ydata()[0], line(ax, "bound").get_ydata()[0]) == (
        verdict.optimum,
        verdict["theorem1.utility"].bound,
    )
    assert line(drawn(crnopt.plot_queues, verdict), "its limit").get_ydata()[0] == 82
    assert line(drawn(crnopt.plot_delay, verdict), "mean").get_xdata()[0] == verdict.simulation.delay.mean
    boundary = line(drawn(crnopt.plot_region, solution, verdict), "boundary").get_xydata()
    assert boundary == pytest.approx(np.array([(0, 1), (0.2, 0.6), (0.2, 0)]), abs=1e-5)
    assert {label.get_text() for label in drawn(crnopt.plot_schedule, verdict).get_yticklabels()} <= set(
        verdict.scenario.links
    )
    assert sum(bool(text.arrow_patch) for text in drawn(crnopt.plot_network, solution).texts) == 3
    assert len(drawn(crnopt.plot_conflicts, solution.scenario).collections[0].get_segments()) == 11
    assert (
        np.count_nonzero(drawn(crnopt.plot_conflicts, "example:mesh20-inelastic").images[0].get_array())
        == example("mesh20-inelastic").internal.conflicts.nnz
    )


@pytest.mark.parametrize("name", ["line-inelastic", "diamond-inelastic", "diamond-elastic", "grid3-elastic"])
@pytest.mark.parametrize(("slots", "start"), [(300, "empty"), (300, "optimum"), (30_000, "empty")])
def test_a_run_ends_inside_the_region(name, slots, start):
    run = crnopt.simulate(example(name), slots, start=start)
    ax = drawn(crnopt.plot_region, crnopt.solve(example(name)), run)
    corners, end = line(ax, "boundary").get_xydata(), line(ax, "run's").get_xydata()[-1]
    assert Path([(-1, -1), (-1, corners[0, 1]), *corners, (corners[-1, 0], -1)]).contains_point(end - 1e-5)
    region = crnopt.CapacityRegion(example(name))
    assert all(region.max_scale(rates) > 1 - 1e-9 for rates in run.internal.carried.T[::40].tolist())


def test_a_settled_run_ends_at_the_optimum_and_is_drawn_without_its_warm_up():
    verdict, solution = crnopt.verify("example:line-inelastic", 1_000_000), crnopt.solve("example:line-inelastic")
    assert line(drawn(crnopt.plot_region, solution, verdict), "run's").get_xydata()[-1] == pytest.approx(
        (0.2, 0.6), abs=1e-3
    )
    assert line(drawn(crnopt.plot_delay, verdict), "99%").get_xdata()[0] == verdict.delay_percentiles[99]


@pytest.mark.parametrize("plot", ["convergence", "queues", "schedule", "delay"])
def test_plots_say_when_a_run_is_not_informative(plot):
    for slots, is_warned in ((300, True), (30_000, False)):
        ax = drawn(getattr(crnopt, f"plot_{plot}"), crnopt.verify("example:line-elastic", slots))
        assert any("did not settle" in text.get_text() for text in ax.texts) == is_warned


def test_sweep_plots():
    sweep = crnopt.sweep("example:line-elastic", {"V": [1, 10, 100], "scheduler": ["exact", "greedy"]}, slots=5000)
    exact = sweep.to_pandas().query("scheduler == 'exact'")
    assert drawn(crnopt.plot_sweep, sweep).lines[0].get_xydata() == pytest.approx(exact[["V", "objective"]].to_numpy())
    assert drawn(crnopt.plot_tradeoff, sweep).lines[0].get_xydata() == pytest.approx(
        exact[["mean_delay", "objective"]].to_numpy()
    )
    assert "At V = 1, the objective's bound is vacuous" in drawn(crnopt.plot_sweep, sweep).texts[-1].get_text()
    with pytest.raises(crnopt.InputError, match="did you mean 'mean_delay'"):
        crnopt.plot_sweep(sweep, y="mean delay")


def test_results_show_as_tables_in_which_names_stay_text():
    scenario = hostile_scenario()
    results = [
        scenario,
        crnopt.solve(scenario),
        crnopt.verify(scenario, 100),
        crnopt.region(scenario),
        crnopt.CapacityRegion(scenario),
    ]
    for result in [
        *results,
        results[2].simulation,
        results[4].contains([0.1] * 4),
        crnopt.design(scenario, 0.1, seconds=0),
    ]:
        assert result._repr_html_().startswith("<table>")
        assert "<script" not in result._repr_html_()
        assert "<img" not in result._repr_html_()
        assert len(result.to_pandas())


def test_the_report_in_a_real_browser(tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)):
        pytest.skip("no Chromium is on the PATH")
    verdict = crnopt.report(hostile_scenario(), tmp_path / "report.html", slots=5000)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        page, requests = browser.new_page(viewport={"width": 420, "height": 800}), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "report.html").as_uri())
        assert page.locator("h1").inner_text() == "Verdict: holds"
        assert verdict.caveats
        assert page.locator("header li").all_inner_texts() == verdict.caveats
        assert page.locator("section").evaluate_all("all => all.map(s => s.id)") == [
            "verdict",
            "optimum",
            "plots",
            "checks",
            "reproduce",
        ]
        assert page.locator("img").evaluate_all("all => all.map(i => i.naturalWidth > 0)") == [True] * 7
        assert page.locator("script").count() == 0
        assert all(name in page.inner_text("body") for name in HOSTILE)
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert [url for url in requests if not url.startswith("data:")] == [page.url]
        (tmp_path / "scenario.toml").write_text(page.inner_text("#scenario"))
        words = page.inner_text("#command").split()
        browser.close()
    again = subprocess.run([*COMMAND, *words[1:]], cwd=tmp_path, capture_output=True, encoding="utf-8", check=True)
    assert again.stdout.partition("\nRun")[0] == repr(verdict).partition("\nRun")[0]
