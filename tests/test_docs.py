"""The manual's examples run, its flags and links exist, and its generated tables are current."""

import contextlib
import functools
import io
import re
import runpy
from collections import Counter
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

import mendgym
from mendgym import agents, planning
from mendgym.cli import COMMANDS, main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def parse(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def blocks(page, *languages):
    """The first line's number and the text of each fenced block in these languages."""
    fences = (token for token in parse(page) if token.type == "fence")
    return [(f.map[0] + 2, f.content) for f in fences if f.info.lower().split(" ")[0] in languages]


def python_blocks(page):
    return blocks(page, "python", "python3", "py", "pycon")


def run_examples(page):
    if page.name == "clients.md":  # needs other libraries, so scripts/check_clients.py runs it
        return
    namespace = {"__name__": "__main__"}
    for line, code in python_blocks(page):
        # Padded, so that a traceback points to the page's own line.
        exec(compile("\n" * (line - 1) + code, page, "exec", dont_inherit=True), namespace)


def overruled(function, **forced):
    return lambda *arguments, **keywords: function(*arguments, **keywords | forced)


def anchors(page):
    """The headings' names as GitHub makes them."""
    tokens, names = parse(page), Counter()
    for index, token in enumerate(tokens):
        if token.type == "heading_open":
            text = "".join(child.content for child in tokens[index + 1].children)
            names[re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")] += 1
    return {f"{name}-{n}" if n else name for name, count in names.items() for n in range(count)}


def broken_links(page):
    targets = []
    for token in (child for parent in parse(page) for child in (parent, *(parent.children or ()))):
        targets += [token.attrs[name] for name in ("href", "src") if name in token.attrs]
        if token.type.startswith("html"):
            targets += re.findall(r'(?:href|src)="([^"]*)"', token.content)

    def leads_somewhere(target):
        link = urlsplit(target)
        if link.scheme or link.netloc:
            return True
        path = page.parent / unquote(link.path) if link.path else page
        if not path.exists() or link.path.startswith("/"):
            return False
        return path.suffix != ".md" or not link.fragment or unquote(link.fragment) in anchors(path)

    return [target for target in targets if not leads_somewhere(target)]


@functools.cache
def flags_of(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, pytest.raises(SystemExit):
        main([command, "--help"])
    return set(re.findall(r"--[a-z][\w-]*", text.getvalue().partition("\n\n")[0])) | {"--help"}


def unknown_commands(page):
    call = (
        r"(?m)^[$ ]*(?:\S*bin/)?(?:mendgym ([a-z-]+)|(?:python )?(train|evaluate)\.py)([^#|&;\n]*)"
    )
    unknown = []
    for _, text in blocks(page, "sh", "bash", "shell", "console"):
        for name, script, rest in re.findall(call, text.replace("\\\n", " ")):
            if (command := name or script) in COMMANDS:
                flags = re.findall(r"--[a-z][\w-]*", rest)
                unknown += [f"{command} {flag}" for flag in flags if flag not in flags_of(command)]
            elif not command.startswith("-"):
                unknown.append(command)
    return unknown


@each_page
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    # The reader saves this file in the tutorial, whose long runs are cut short here.
    (_, law), *_ = python_blocks(ROOT / "docs/tutorial-agent.md")
    Path("shocks.py").write_text(law, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    if page.name == "tutorial-agent.md":
        monkeypatch.setattr(agents, "train", overruled(agents.train, steps=240, n_envs=2, cores=1))
        monkeypatch.setattr(
            planning, "evaluate", overruled(planning.evaluate, episodes=4, effort=1e-3)
        )
    run_examples(page)


@each_page
def test_links_and_images_resolve(page):
    assert broken_links(page) == []


@each_page
def test_commands_and_their_flags_exist(page):
    assert unknown_commands(page) == []


def test_these_checks_can_fail(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# The `top`, again\n"
        '[a](#the-top-again) [b](#bottom) ![c](gone.png) [d](page.md) <img src="lost.png">\n'
        "```python\nzero = 0\n```\n"
        "1. In a list:\n"
        "   ```python\n   1 / zero\n   ```\n"
        "```sh\nmendgym fly\nmendgym train --steps 5 \\\n  --speed 2  # --comment\n```\n"
    )
    assert broken_links(page) == ["#bottom", "gone.png", "lost.png"]
    assert unknown_commands(page) == ["fly", "train --speed"]
    with pytest.raises(ZeroDivisionError) as caught:
        run_examples(page)
    assert caught.traceback[-1].lineno + 1 == 8


def test_the_generated_tables_are_current():
    pages = runpy.run_path(str(ROOT / "scripts/reference.py"))["pages"]()
    stale = [path.name for path, text in pages.items() if path.read_text("utf-8") != text]
    assert stale == [], "run: python scripts/reference.py"


def test_the_citation_is_of_this_version():
    assert f"\nversion: {mendgym.__version__}\n" in (ROOT / "CITATION.cff").read_text()
