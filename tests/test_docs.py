"""Run the examples in the README and the manual, and check that the manual leaves nothing out."""

import calendar
import re

import pytest

import ucm_pymc as ucm
from docs.examples import PAGES, ROOT, examples, run

DOCS = ROOT / "docs"
# Each of the other pages costs a fit or several.
QUICK = {"README", "first-gap", "own-model", "input", "index", "beveridge-nelson", "migrating"}


def case(page):
    marks = () if page.stem in QUICK else pytest.mark.slow
    return pytest.param(page, id=page.relative_to(ROOT).as_posix(), marks=marks)


@pytest.mark.filterwarnings("error::ucm_pymc.FitWarning")
@pytest.mark.parametrize("page", [case(page) for page in PAGES if examples(page)])
def test_examples_run(page):
    run(page)


def test_every_page_is_linked_and_every_link_leads_to_a_file():
    links = {
        (page.parent / target).resolve()
        for page in PAGES
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    }
    assert [path for path in links if not path.exists()] == []
    assert {*PAGES} - links == {ROOT / "README.md", DOCS / "index.md"}


def test_every_zoo_model_has_a_page():
    titles = "".join(page.read_text("utf-8").split("\n")[0] for page in DOCS.glob("models/*.md"))
    assert [name for name in ucm.zoo.__all__ if f"`{name}`" not in titles] in ([], ["priors"])


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"`ucm\.(\w+)`", (DOCS / "api.md").read_text("utf-8"))
    assert sorted(listed) == sorted(set(ucm.__all__) - {"__version__"})


def test_every_citation_is_in_the_bibliography():
    entries = re.findall(r"\*\*(.+) \((\d{4})\)\*\*", (DOCS / "bibliography.md").read_text("utf-8"))
    known = set(entries) | {(f"{names.split(',')[0]} and others", year) for names, year in entries}
    # "Harvey (1989)", "Kim's (1994)", "Wong (2018, 2025)", and "Chen and Liu 2000" in brackets.
    name, years = r"(?:van |de )?[A-Z][\w-]+", r"\d{4}(?:, \d{4})*"
    several = rf"(?:{name}, )*{name} and (?:{name}|others)"
    citation = re.compile(
        rf"({several}|{name})(?:'s)? \(({years})[),]|(?<=\()({name}) ({years})\)"
        rf"|({several}) ({years})[),;]"
    )
    missing = set()
    for path in [*PAGES, *(ROOT / "ucm_pymc").rglob("*.py")]:
        text = re.sub(r"\s+(# )?", " ", path.read_text("utf-8"))
        for match in citation.finditer(text):
            names, cited = filter(None, match.groups())
            missing |= {
                (names, year, path.name)
                for year in cited.split(", ")
                if names not in calendar.month_name
                and not any(year == y and names.endswith(n) for n, y in known)
                and not any(year == y and n.endswith(names) for n, y in known)
            }
    assert missing == set()
