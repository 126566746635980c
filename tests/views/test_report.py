import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest
import xarray as xr
from fishery import fishery, rows_of
from support import command

import sweep
from sweep import SweepError
from sweep.model.expression import parse
from sweep.views.report.mathml import typeset

HOSTILE = '</title></pre><script>alert("$1 & $2")</script><img src=//x onerror=f()> {{ 7*7 }} \\'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.elements, self.texts, self.open = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = "".join(text for _, text in self.texts)

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        self.open = tag

    def handle_endtag(self, tag):
        self.open = ""

    def handle_data(self, data):
        self.texts.append((self.open, data))

    def within(self, tag):
        return [text for inside, text in self.texts if inside == tag]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    keys = sweep.Model.load("schaefer").model_dump()
    keys |= {"title": HOSTILE, "reference": HOSTILE}
    for described in (keys["parameters"]["E"], keys["states"]["x"], keys["outputs"]["yield"]):
        described |= {"about": HOSTILE, "unit": "$<b>"}
    folder = tmp_path_factory.mktemp("report")
    return fishery(folder / "fishery.zarr", model=sweep.Model(**keys), name=HOSTILE, set={"c": 0.2})


@pytest.fixture(scope="module")
def page(store):
    command("report", store)
    return Page(store.with_suffix(".html"))


def test_the_findings_come_first_and_agree_with_the_data(store, page):
    rows, findings = rows_of(store), page.text[page.text.index("Findings") : page.text.index("A sample's regime")]
    assert page.within("h2")[0] == "Findings"
    assert {"Regimes and stability", "Outputs", "Drivers"} <= set(page.within("h2"))  # other tests look for their lack
    assert f"at a stable equilibrium in {(rows['r'] > 0.01 * rows['E']).mean():.1%} of the samples" in findings
    assert f"The median of net_revenue is {rows['net_revenue'].median():.3g}".replace("-", "−") in findings
    assert re.search(r"Stability depends most on [rE] .* and [rE] ", findings)
    assert "500 of the 3,000 samples (16.7%) have no results" in findings
    box, density = re.search(r"Where ([^,\n]*), ([\d.]+)% of the samples have no stable", findings).groups()
    assert 100 * (~rows.query(box)["stable"]).mean() == pytest.approx(float(density), abs=3)


def test_the_page_needs_nothing_else_and_users_text_stays_text(page):
    tags = {tag for tag, _ in page.elements}
    assert not tags & {"script", "link", "iframe", "object", "b"} and "math" in tags
    addresses = [value for _, given in page.elements for key, value in given.items() if key in ("src", "href")]
    assert all(address.startswith(("#", "data:image/svg+xml;base64,")) for address in addresses)
    assert sum(tag == "img" for tag, _ in page.elements) == sum(tag == "figure" for tag, _ in page.elements) >= 8
    assert page.within("h1") == page.within("title") == [HOSTILE]


def test_the_page_tells_no_path_of_this_machine(store, page):
    assert str(store.parent) not in page.text


def test_the_files_on_the_page_give_the_same_store(store, page):
    for text in page.within("pre"):
        if name := re.match(r"# (\w+\.toml)", text):
            Path(name[1]).write_text(text, encoding="utf-8")
    xr.testing.assert_equal(sweep.run("study.toml", "again.zarr"), sweep.open(store))


def test_a_model_without_states_gets_only_what_fits_and_its_kept_indices():
    model = sweep.Model(parameters={"a": 0, "b": 0}, outputs={"y": "a + 3*b"})
    store = sweep.run(sweep.Pipeline(model=model, design={"samples": 500}, vary={"a": [0, 1], "b": [0, 1]}), "sum.zarr")
    sweep.sensitivity(store, samples=1024)
    page = Page(sweep.report(store, explain="y > 3"))
    assert "Regimes and stability" not in page.within("h2") and "Where it fails" in page.within("h2")
    assert "y depends most on b, involved in 90% of its variance" in page.text
    assert "Not drawn" not in page.text


def test_a_store_with_no_results_says_so():
    page = Page(sweep.report(fishery("none.zarr", 50, vary={"r": [-2, -1], "K": [60, 100]})))
    assert "50 of the 50 samples (100%) have no results" in page.text
    assert not {"Outputs", "Drivers"} & set(page.within("h2"))


def test_nothing_is_written_on_a_mistake_and_no_other_page_is_replaced():
    store = fishery("small.zarr", 50)
    Path("small.html").write_text("my own page")
    for source, options, message in [
        (store, {}, "left alone"),
        (store, {"out": "a.pdf"}, "End the name with .html"),
        (store, {"out": "a.html", "explain": "stabel"}, "explain: .*Did you mean"),
        (sweep.open(store).isel(sample=slice(9)), {}, "needs a name"),
    ]:
        with pytest.raises(SweepError, match=message):
            sweep.report(source, **options)
    assert sorted(path.name for path in Path().iterdir()) == ["small.html", "small.zarr"]
    assert Path("small.html").read_text() == "my own page"


def spelled(element):
    parts = [spelled(child) for child in element]
    forms = {"mfrac": "[{}|{}]", "msup": "{}^[{}]", "msub": "{}_{}", "msubsup": "{}_{}^[{}]", "msqrt": "√[{}]"}
    return forms[element.tag].format(*parts) if element.tag in forms else element.text or "".join(parts)


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("r*x*(1 - x/K)", "rx(1−[x|K])"),
        ("a - (b - c)", "a−(b−c)"),
        ("a - -b", "a−(−b)"),
        ("-(a + b)*c", "−(a+b)c"),
        ("a*(-b*c) + (-b*c)^2", "a(−bc)+(−bc)^[2]"),
        ("a*-b", "a(−b)"),
        ("(a + b)/c/(d + e)*f", "[a+b|c(d+e)]f"),
        ("a/(b/c)", "[a|[b|c]]"),
        ("(-a)^2 + (a^b)^c - a^b^c", "(−a)^[2]+(a^[b])^[c]−a^[b^[c]]"),
        ("(a/b)^2", "([a|b])^[2]"),
        ("2*3*x*2^k", "2⋅3x⋅2^[k]"),
        ("2*(1/3)", "2([1|3])"),
        ("lambda*nu1^2*catch", "λν_1^[2]⋅catch"),
        ("1e-3^2*sqrt(x)*exp(-t)", "(1×10^[−3])^[2]√[x]exp(−t)"),
        ("rate(x)/x", "[[dx|dt]|x]"),
        ("not (a <= 1 or b != 2) and c", "¬(a≤1orb≠2)andc"),
    ],
)
def test_typesetting_keeps_the_meaning(text, shown):
    assert spelled(ElementTree.fromstring(typeset(parse(text)))) == shown
