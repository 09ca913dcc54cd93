"""The manual's code runs, and its links lead somewhere."""

import re
import warnings
from contextlib import chdir
from urllib.parse import unquote, urlsplit

import pytest
from launch import ROOT, mpirun

import eigcluster as ec

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"""\]\(([^)\s]+)|^\[[^]]+\]: +(\S+)|(?:src|href)="([^"]+)""", re.MULTILINE)


def program(text):
    """The page's Python blocks, each on the lines that it has in the page."""
    lines = []
    for block in FENCE.finditer(text):
        if block[2] == "python":
            lines += [""] * (text.count("\n", 0, block.start(3)) - len(lines))
            lines += [line.removeprefix(block[1]) for line in block[3].splitlines()]
    return "\n".join(lines)


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """The file and the anchor of each relative link or image."""
    for match in LINK.finditer(re.sub(r"`[^`\n]*`|\$\$.*?\$\$", "", prose(page), flags=re.DOTALL)):
        url = urlsplit(match[match.lastindex])
        if not url.scheme:
            yield (page.parent / unquote(url.path or page.name)).resolve(), url.fragment


def anchors(page):
    headings = re.findall(r"^#+ +(.*\S)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    return [
        (path.name, anchor)
        for path, anchor in links(page)
        if not path.exists() or (anchor and path.suffix == ".md" and anchor not in anchors(path))
    ]


def run(page, folder):
    """With variables of its own, so that a page can lean on no other."""
    code = compile(program(page.read_text(encoding="utf-8")), page, "exec")
    with chdir(folder), warnings.catch_warnings(action="error", category=ec.ConvergenceWarning):
        exec(code, {"__name__": "__main__"})


def test_the_readme_runs_in_a_fresh_process(tmp_path):
    script = program(PAGES[0].read_text(encoding="utf-8"))
    assert "3 eigenvalues, converged" in mpirun(1, "-c", script, cwd=tmp_path)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES[1:] if program(page.read_text(encoding="utf-8"))],
    ids=lambda page: page.name,
)
def test_code_runs(page, tmp_path):
    run(page, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_images_exist(page):
    assert not broken_links(page)


def test_every_page_is_linked_from_the_readme():
    assert not set(PAGES[1:]) - {path for path, _ in links(PAGES[0])}


def test_a_faulty_page_would_be_caught(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `A` part\n[a](#the-a-part) [b](#b) ![c](c.png) [d](https://example.org) `[e](e)`\n"
        "```python\nx = 0\n```\n```py\nnot run\n```\n- item\n  ```python\n  1 / x\n  ```\n"
    )
    assert broken_links(page) == [("page.md", "b"), ("c.png", "")]
    with pytest.raises(ZeroDivisionError) as caught:
        run(page, tmp_path)
    assert (caught.traceback[-1].path, caught.traceback[-1].lineno + 1) == (page, 11)
