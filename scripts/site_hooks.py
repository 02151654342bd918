"""Hooks for MkDocs, which fit the manual's links in the repository to a site."""

import os
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
TOP_PAGES = {"index.md": ROOT / "README.md", "changelog.md": ROOT / "CHANGELOG.md"}
LINK = re.compile(r"\[([^\[\]]*(?:\[[^\[\]]*\][^\[\]]*)*)\]\(([^():#\s]+)(#[^()\s]*)?\)")


def on_files(files: Files, config: Any) -> Files:
    """Add the pages that lie at the top of the repository."""
    for name, path in TOP_PAGES.items():
        files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """A link to a file that is not part of the site, such as source code, becomes plain text."""
    source, folder = Path(page.file.abs_src_path), (DOCS / page.file.src_uri).parent
    in_site = {path: DOCS / name for name, path in TOP_PAGES.items()}

    def fitted(link: re.Match[str]) -> str:
        text, path, anchor = link.groups("")
        target = (source.parent / path).resolve()
        if not target.exists():
            return link[0]  # MkDocs reports it
        target = in_site.get(target, target)
        if not target.is_relative_to(DOCS):
            return text
        return f"[{text}]({Path(os.path.relpath(target, folder)).as_posix()}{anchor})"

    return LINK.sub(fitted, markdown)
