"""Brings the project's own pages into the site, so that no text exists twice."""

import re
from pathlib import Path

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[2]
PATTERNS = (
    "README.md",
    "python/README.md",
    "src/guide/*.md",
    "benches/*.md",
    "benches/*.png",
    "paper/*.pdf",
    "examples/data/README.md",
)
INCLUDED = {path for pattern in PATTERNS for path in ROOT.glob(pattern)}


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in sorted(INCLUDED):
        files.append(File.generated(config, f"project/{path.relative_to(ROOT).as_posix()}", abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """A link to source code becomes its text, and the lines that rustdoc hides are hidden."""

    def link(match: re.Match[str]) -> str:
        target = (Path(page.file.abs_src_path or "").parent / match[2]).resolve()
        return match[1] if target.exists() and target not in INCLUDED else match[0]

    if not page.file.src_uri.startswith("project/"):
        return markdown
    markdown = re.sub(r"```rust.*?```", lambda block: re.sub(r"(?m)^# .*\n", "", block[0]), markdown, flags=re.DOTALL)
    return re.sub(r"\[([^\]]+)\]\(([^)#:]+)\)", link, markdown)


class FencedExamples(griffe.Extension):
    """Markdown would read a docstring's example as a quotation."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring:
            obj.docstring.value = re.sub(r"(?m)^>>> .*(?:\n.+)*", r"```pycon\n\g<0>\n```", obj.docstring.value)
