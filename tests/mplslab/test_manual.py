"""The manual's links, and the pages that other files name."""

import re

from tests.mplslab.test_cli import ROOT

PAGES = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
FOLDERS = ["configs", "controllers", "experiments", "mplslab", "schemas", "testbed"]


def prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text("utf-8"))


def exists(folder, link):
    path, _, anchor = link.partition("#")
    target = folder / path
    if not (anchor and target.is_file()):
        return target.exists()
    headings = re.findall(r"(?m)^#+ (.*)", prose(target))
    return anchor in {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_every_link_and_every_page_that_a_file_names_exists():
    broken = [
        (page.name, link)
        for page in PAGES
        for link in re.findall(r"\]\((?!https?:)(.*?)\)", prose(page))
        if not exists(page.parent, page.name + link if link.startswith("#") else link)
    ]
    files = [path for name in FOLDERS for path in (ROOT / name).rglob("*") if path.suffix != ".pyc"]
    broken += [
        (path.name, link)
        for path in [*files, ROOT / "lab", ROOT / "Vagrantfile"]
        if path.is_file()
        for link in re.findall(r"(?<![\w/])docs/[\w/.#-]*\w", path.read_text("latin-1"))
        if not exists(ROOT, link)
    ]
    assert not broken


def test_every_test_that_the_manual_names_exists():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    assert not [path for path in re.findall(r"tests/[\w/.]*\w", manual) if not exists(ROOT, path)]
