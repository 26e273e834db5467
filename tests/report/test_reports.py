"""Reports, plots and displays: what they show, and that users' labels stay text."""

import base64
import csv
import html
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from birds import RAIN, cjs_birds, cjs_table
from matplotlib.figure import Figure
from scipy.special import expit
from studies import ENERGETICS, PLANNED, summary_of

import bayesdemog as bd
from bayesdemog.analysis.kinds import _capture

ROOT = Path(__file__).parents[2]
LABELS = ["<b>x</b>", "$x^$", "=1+1"]
NAMED = "".join(f"'{x}' = {{0}}\n" for x in LABELS)
BIRDS = """
title = "<b>x</b> $x^$ =1+1"
data.path = "birds.csv"
covariates.rain.values = { 1 = 310, 2 = 450, 3 = 280, 4 = 520, 5 = 390 }
sampler = { draws = 100, tune = 100, chains = 2 }
[model]
family = "cjs"
formulas = { survival = "site + rain + (1|time)", detection = "site" }
"""
FILES = {
    "nuts": BIRDS,
    "set": 'method = "ml"' + BIRDS.replace('"site + rain + (1|time)"', '["site", "site + mass"]'),
    "planned": PLANNED.replace('"f", "m"', str(LABELS)[1:-1]).replace(
        '{ by = "sex", value = { f = 0.4, m = 0.7 } }', "0.6"
    ),
    "population": 'kind = "population"\nanalyses.birds = "nuts.toml"\n'
    'population = { fit = "birds", fecundity.alive = 0.4, at.site = "=1+1" }\n'
    "projection = { years = [1, 6], births = 40 }\ncounts.values = { 1 = 40, 2 = 44, 3 = 47 }\n"
    "[scenarios]\n" + NAMED.format("{ fecundity = 0.2 }"),
    "two_sex": (ROOT / "models" / "valdes_two_sex.toml")
    .read_text("utf-8")
    .replace("[data]", 'method = "ml"\n[data]')
    .replace("../data", (ROOT / "data").as_posix())
    .replace("[scenarios]\n", "[scenarios]\n" + NAMED.format("{ harem_size = 9 }")),
    "energetics": ENERGETICS + "[scenarios]\n" + NAMED.format("{ parameters.food = 0.9 }"),
    "network": 'kind = "network"\npress.change = "$x^$"\n'
    f'links.all = [{{ from = "$x^$", to = {LABELS[::2]}, effect = "feeds" }}]',
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """One run of each kind of analysis, all with awkward labels."""
    folder = tmp_path_factory.mktemp("reports")
    birds = cjs_table()
    birds.assign(site=np.array(LABELS)[birds["site"] - 1]).to_csv(folder / "birds.csv", index=False)
    for name, text in FILES.items():
        (folder / f"{name}.toml").write_text(text, "utf-8")
    done = bd.run_analyses([folder / f"{x}.toml" for x in FILES], folder, jobs=1, progress=False)
    assert list(done["errors"]) == [[]] * len(FILES)
    return folder


def plotted_text(page):
    images = map(base64.b64decode, re.findall(r'base64,([^"]+)', page))
    return " ".join("".join(ElementTree.fromstring(x).itertext()) for x in images)


@pytest.mark.parametrize("name", FILES)
def test_every_kind_has_a_report_in_which_labels_are_text(results, name):
    page = (results / name / "report.html").read_text("utf-8")
    assert "could not be made" not in page
    headings = re.findall(r"<h2>(.*?)</h2>", page)
    assert headings[0] == "Findings"
    assert "Results" in headings[1:3]
    assert headings[-2:] == ["Methods, to adapt", "To reproduce this"]
    assert FILES[name].strip() in html.unescape(page)
    assert summary_of(results / name)["fingerprint"] in page
    assert "<b>" not in page
    if name != "planned":  # its plots are by parameter
        assert [x for x in LABELS if x not in plotted_text(page)] == []
    cells = set()
    for path in (results / name).rglob("*.csv"):
        cells.update(*csv.reader(path.read_text("utf-8").splitlines()))
    assert "'=1+1" in cells
    assert not [x for x in cells if re.match(r"[=+@]|-[^\d.i]", x)]


@pytest.mark.parametrize("name", FILES)
def test_every_figure_has_its_own_title_and_a_caption(results, name):
    page = (results / name / "report.html").read_text("utf-8")
    figures = re.findall(r'<figure>.*?alt="(.*?)".*?<figcaption>(.*?)</figcaption>', page, re.S)
    assert len({title for title, _ in figures}) == len(figures) == page.count("<img") > 0
    assert min(len(caption.split()) for _, caption in figures) > 5


def test_a_report_leads_with_the_warnings_and_has_the_estimates(results):
    page = html.unescape((results / "nuts/report.html").read_text("utf-8"))
    warnings = summary_of(results / "nuts")["warnings"]
    assert warnings
    assert all(page.index(x) < page.index("<h2>Results") for x in warnings)
    rates = pd.read_csv(results / "nuts/rates.csv")
    assert all(f">{x:.3f}<" in page for x in rates[["estimate", "lower", "upper"]].stack())


@pytest.mark.skipif(not shutil.which("chromium"), reason="it needs chromium on the PATH")
def test_reports_open_offline_and_fit_any_screen(results):
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page, complaints, requests = browser.new_page(offline=True), [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", complaints.append)
        page.on("request", lambda request: requests.append(request.url))
        for name in FILES:
            for width in (1280, 360):
                page.set_viewport_size({"width": width, "height": 800})
                page.goto(address := (results / name / "report.html").as_uri())
                page.evaluate("document.querySelectorAll('details').forEach(x => x.open = true)")
                assert page.evaluate("document.documentElement.scrollWidth") <= width
                sizes = page.evaluate("[...document.images].map(x => x.naturalWidth && x.width)")
                assert min(sizes) > 300
                assert (complaints, set(requests)) == ([], {address})
                requests.clear()
            page.reload()
            page.emulate_media(media="print")
            page.set_viewport_size({"width": 700, "height": 1000})  # A4 less its margins
            boxes = "[...document.querySelectorAll('tr')].map(x => x.getBoundingClientRect())"
            assert page.evaluate(f"{boxes}.every(x => x.height > 0 && x.right <= 701)"), name
            page.emulate_media(media="screen")
            requests.clear()
        browser.close()


def test_results_are_kept_if_their_report_fails(cli, study, tmp_path, monkeypatch):
    monkeypatch.setattr(_capture, "fit_contents", lambda *_: 1 / 0)
    status, _, err = cli("run", study, "--out", "out")
    assert (status, "report could not be made" in err) == (0, True)
    assert bd.load_fit(tmp_path / "out/fit.nc").method == "ml"


def drawn(plot, *arguments, **options):
    figure = plot(*arguments, **options, figure=Figure(layout="constrained", figsize=(10, 8)))
    figure.draw_without_rendering()
    return figure.axes


def test_rates_are_drawn_where_they_are():
    fit = bd.Model("cjs", cjs_birds(), {"survival": "time", "detection": "sex"}).maximize()
    yearly, others = drawn(bd.plots.rates, fit)
    rates = fit.summary()
    assert yearly.lines[-1].get_xydata() == pytest.approx(
        rates[["time", "estimate"]][:5].to_numpy(float)
    )
    limits = [segment[:, 1] for segment in yearly.collections[0].get_segments()]
    assert limits == pytest.approx(rates[["lower", "upper"]][:5].to_numpy())
    assert [x.get_text() for x in others.get_yticklabels()] == [
        "detection: sex f",
        "detection: sex m",
    ]
    assert others.lines[-1].get_xdata() == pytest.approx(rates["estimate"][5:].to_numpy())


@pytest.mark.parametrize("name", ["rain", "mass"])
def test_a_curve_follows_the_coefficients(name):
    model = bd.Model("cjs", cjs_birds(), {"survival": name}, covariates={"rain": RAIN})
    fit = model.maximize()
    x, y = drawn(bd.plots.covariate, fit, "survival", name)[0].lines[0].get_xydata().T
    intercept, slope = fit.coefficients()["estimate"][:2]
    assert y == pytest.approx(expit(intercept + slope * x), abs=0.01)
    assert [x[0], x[-1]] == list(model.design("survival")[name].agg(["min", "max"]))
    with pytest.raises(bd.BayesdemogError, match="no curve along 'sex'"):
        bd.plots.covariate(fit, "survival", "sex")


def test_results_are_tables_in_jupyter():
    fit = bd.Model("cjs", birds := cjs_birds()).maximize(starts=1)
    population = bd.Population.from_fit(fit, {"alive": 0.4})
    results = [birds, fit, fit.model, fit.model.family, bd.gof(birds)]
    results += [bd.check_predictions(fit, draws=20), population, population.project(2, total=9)]
    assert [x for x in results if "<table" not in x._repr_html_()] == []
    assert f">{fit.summary()['estimate'][0]:.4f}<" in fit._repr_html_()


@pytest.mark.filterwarnings("ignore::bayesdemog.BayesdemogWarning")
def test_every_plot_and_display_keeps_labels_as_text():
    bold, dollars, sum_ = LABELS
    family = {"name": "multistate", "states": {"1": bold, "2": dollars}}
    values = {"survival": 0.8, "transition": 0.3, "detection": 0.6}
    releases = [{"numbers": dict.fromkeys(range(1, 4), 50), "covariates": {dollars: LABELS}}]
    birds, _ = bd.simulate(family, releases, values, n_occasions=5, seed=1)
    fit = bd.Model(family, birds, {"survival": "state + time"}).maximize(starts=1)
    stages = bd.Population({bold: {bold: "s"}}, {bold: 0.5}, {"s": 0.7}).given({})
    plots = [
        (bd.plots.rates, fit),
        (bd.plots.states, fit.model.family),
        (bd.plots.histories, bd.decode(fit)),
        (bd.plots.comparison, bd.compare({dollars: fit, sum_: fit})),
        (bd.plots.projection, dict.fromkeys(LABELS, stages.project(3, total=9))),
        (
            bd.plots.responses,
            bd.Network([{"from": bold, "to": dollars, "effect": "+"}]).press(bold),
        ),
    ]
    for plot, subject in plots:
        texts = [
            x.get_text()
            for axes in drawn(plot, subject)
            for x in axes.findobj(lambda x: hasattr(x, "get_text"))
        ]
        assert any(r"\$x^\$" in text for text in texts), plot.__name__
        with pytest.raises(bd.BayesdemogError, match="This plot takes"):
            plot(birds)
    for shown in (birds, fit, bd.Model(family, birds, {"survival": {f"{bold}, {dollars}": "1"}})):
        page = shown._repr_html_()
        assert ("<b>" in page, "&lt;b&gt;x" in page, "tex2jax_ignore" in page) == (
            False,
            True,
            True,
        )
