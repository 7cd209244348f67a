import json
import re
import shutil

import numpy as np
import pytest

import protmiss
from protmiss.diagnostics.profiles import profiles
from protmiss.diagnostics.report import data as report_data
from protmiss.experiment.dataset import protein_index, with_provenance
from protmiss.experiment.result import design_of
from protmiss.models.simulate.sites import simulate_sites
from protmiss.models.simulate.smp import simulate_smp

pytestmark = pytest.mark.filterwarnings("ignore::protmiss.ProtmissWarning")
HOSTILE = "</script><script>alert(1)</script>"
MARKUP = '<img src=x onerror=alert(2)><a href="#x">%{y}</a><!--'


@pytest.fixture(scope="module")
def result():
    exp = simulate_smp(80, conditions=3, replicates=3)[0]
    protein, run, condition = (exp[name].to_numpy().copy() for name in ("protein", "run", "condition"))
    protein[protein == "P3"], run[0], condition[condition == "C"] = HOSTILE, MARKUP, MARKUP
    exp = exp.assign_coords(protein=("feature", protein), run=run, condition=("run", condition))
    exp = exp.assign_coords(gene=("feature", np.where(protein == "P5", "TP53", "").astype(object)))
    exp = with_provenance(exp, filters=[{"name": "decoy", "rule": MARKUP, "rows": 1234}], notes=[HOSTILE])
    return protmiss.fit(exp, model="smp", options={"population": True}, progress=False)


@pytest.fixture(scope="module")
def browser():
    executable = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if executable is None:
        pytest.skip("no Chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable)


@pytest.fixture
def opened(browser, tmp_path):
    """Open a result's report offline, and fail if the page raises a dialog, an error or a request."""
    page, faults = browser.new_page(offline=True, viewport={"width": 1366, "height": 900}), []
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url.endswith("report.html") or faults.append(request.url))

    def open_report(result):
        protmiss.report(result, tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_selector("body[data-ready]")
        return page

    yield open_report
    page.close()
    assert faults == []


def column(page, number):
    return page.locator(f"#table tbody td:nth-child({number})").all_text_contents()


def find(page, text):
    page.fill("#search", text)
    page.locator("#count", has_text="1 to 1 of 1").wait_for()


def test_a_reader_gets_the_answer_and_explores_it(opened, result):
    page, table = opened(result), protmiss.contrasts(result)
    rows = table[table["condition"] == "B"].set_index("protein")
    called = rows["log2fc"][rows["qvalue"] <= 0.05]
    assert f"{(called > 0).sum()} up, {(called < 0).sum()} down" in page.locator(".answer").first.inner_text()
    assert page.locator("#trust").bounding_box()["y"] < 500
    assert "1,234" in page.inner_text("#filters") and "O'Brien et al. 2018" in page.inner_text("#methods")

    page.get_by_role("button", name="log2fc").click()
    assert column(page, 1) == list(rows["log2fc"].nsmallest(12).index)
    assert column(page, 3) == [f"{value:.2f}" for value in rows["log2fc"].nsmallest(12)]
    page.locator("#table tbody tr").nth(2).click()
    assert page.inner_text("#profile-title").startswith(column(page, 1)[2])

    # The rightmost point of the volcano plot is the last row of this order, pages away.
    boxes = "ps => ps.map(p => p.getBoundingClientRect()).map(r => [r.x + r.width / 2, r.y + r.height / 2])"
    page.locator("#volcano").scroll_into_view_if_needed()
    place = max(page.locator("#volcano .scatterlayer .point").evaluate_all(boxes))
    page.mouse.move(*place)
    page.locator("#volcano .hovertext").wait_for()
    page.mouse.click(*place)
    assert page.locator("#table tr.chosen td").first.text_content() == rows["log2fc"].idxmax()

    page.check("#changed")
    assert page.inner_text("#count").endswith(f"of {len(called)}")
    page.uncheck("#changed")
    find(page, "tp53")
    page.select_option("#contrast", index=1)
    other = table.query("protein == 'P5' and condition != 'B'")["log2fc"].item()
    assert page.inner_text("#profile-title") == "P5 (TP53)" and column(page, 3) == [f"{other:.2f}"]


def test_the_profile_in_the_page_is_the_one_that_python_computes(opened, result):
    page = opened(result)
    find(page, "P17")
    number = list(protein_index(result["experiment"].to_dataset())[1]).index("P17")
    expected = profiles(result, design_of(result), np.array([number]))
    traces = {trace.get("name"): trace for trace in page.evaluate("document.getElementById('profile').data")}
    estimated = traces["missing: estimate ± SD"]
    np.testing.assert_allclose(traces["observed"]["y"], expected.values[~expected.missing], atol=0.003)
    np.testing.assert_allclose(estimated["y"], expected.values[expected.missing], atol=0.003)
    np.testing.assert_allclose(
        estimated["error_y"]["array"], expected.missing_sd[expected.missing], atol=0.003
    )
    np.testing.assert_allclose(
        traces["condition, 95% interval"]["y"][::6], expected.intervals[0, :, 0], atol=0.003
    )


def test_names_stay_text_and_a_phone_needs_no_sideways_scrolling(opened, result):
    page = opened(result)
    page.set_viewport_size({"width": 390, "height": 800})
    find(page, "alert(1)")
    page.evaluate("figures.forEach(drawFigure)")
    assert column(page, 1) == [HOSTILE] and page.inner_text("#profile-title") == HOSTILE
    assert MARKUP in page.locator("#runs .legendtext").all_text_contents()
    assert page.locator("img, svg a").count() == 0 and page.locator("script").count() == 3
    page.wait_for_timeout(400)  # plots follow a new width after a pause
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_large_result_is_cut_down_and_says_so(opened, result, monkeypatch):
    monkeypatch.setattr(report_data, "MOST_ROWS", 60)
    monkeypatch.setattr(report_data, "MOST_PROFILE_CELLS", 400)
    page = opened(result)
    assert "30 surest proteins" in page.inner_text("#left-out") and page.inner_text("#count").endswith(
        "of 30"
    )
    assert page.locator("#profile").is_visible()
    page.click("#next")
    page.locator("#table tbody tr").last.click()
    assert "left out" in page.inner_text("#profile-summary") and page.locator("#profile").is_hidden()


def test_a_frequentist_result_has_a_page_too(opened, result):
    page = opened(protmiss.fit(result["experiment"].to_dataset(), model="msstats", progress=False))
    assert "Benjamini" in page.inner_text("#methods") and "Convergence" not in page.inner_text("#checks")
    assert page.locator("#profile .point").count() > 9


def test_unconverged_chains_void_the_answer(result, tmp_path):
    stuck = result.copy(deep=True)
    stuck["posterior"]["effect"].values[0, :, :, 0] += 1
    protmiss.report(stuck, tmp_path / "stuck.html", "B - A", min_effect=1)
    page = (tmp_path / "stuck.html").read_text(encoding="utf-8")
    data = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])
    assert "Do not rely on this fit" in page and [c["name"] for c in data["contrasts"]] == ["B vs A"]
    with pytest.raises(protmiss.InputError, match="already exists"):
        protmiss.report(stuck, tmp_path / "stuck.html")


def test_a_site_is_shown_beside_its_protein_and_its_siblings_and_unadjusted_ones_apart(opened):
    sites, proteome, _ = simulate_sites(40, unmeasured_share=0.3)
    sites = sites.assign_coords(site=("feature", np.where(sites["site"] == "T34", MARKUP, sites["site"])))
    short = {"draws": 40, "tune": 40, "progress": False}
    result = protmiss.fit(sites, proteome=protmiss.fit(proteome, **short), **short)
    page, table = opened(result), protmiss.contrasts(result).set_index("protein")
    adjusted = table[table["adjusted"]]
    assert f"of {len(adjusted)} " in page.inner_text("#count")

    family = adjusted[
        adjusted["parent_protein"] == adjusted["parent_protein"][adjusted["site"] == MARKUP].iloc[0]
    ]
    find(page, family.index[0])
    beside = family[["log2fc_unadjusted", "log2fc_protein"]].iloc[0]
    assert np.allclose(np.array(column(page, 6) + column(page, 7), float), beside, atol=0.01)
    protein, own, net = page.evaluate("element('siblings').data.map((trace) => trace.x)")
    assert np.allclose(protein, beside.iloc[1], atol=0.01) and np.allclose(
        sorted(net), sorted(family["log2fc"]), atol=1e-5
    )
    assert np.allclose(sorted(own), sorted(family["log2fc_unadjusted"]), atol=0.01)

    page.fill("#search", "")
    page.select_option("#family", "unadjusted")
    assert f"of {len(table) - len(adjusted)} " in page.inner_text("#count")
    assert not table["adjusted"][column(page, 1)].any()
