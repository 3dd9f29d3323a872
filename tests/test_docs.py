"""The quick examples in the docs run, and the links between pages lead somewhere."""

import re

import pytest

from tests.runs import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_examples(page):
    names = {"__name__": "__main__"}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        exec(block, names)
    return names


def test_the_readme_example_recovers_its_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run_examples("README.md")["result"]
    assert result.trusted
    for name, truth in {"height": 2, "rate": 0.7, "offset": 0}.items():
        found = result.summary["parameters"][name]
        assert abs(found["mean"] - truth) < 4 * found["sd"]


def test_the_examples_for_your_own_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples("docs/own-model.md")
    found = names["result"].summary["parameters"]["omega_m_h2"]
    assert names["result"].trusted
    assert abs(found["mean"] - 0.3 * 0.7**2) < found["sd"]
    assert names["f"].counts.emulated > 900


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
