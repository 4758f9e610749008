"""MkDocs hooks that make a site of pages which are written to be read in the repository.

The README becomes the home page, and each file outside docs/ that a page links to becomes a listing.
"""

import os
import re
from pathlib import Path

from griffe import Extension
from mkdocs.structure.files import File

DOCS = Path(__file__).resolve().parent
README = DOCS.parent / "README.md"
LINK = re.compile(r"(?<=\]\()(?!https?:|#)[^)#\s]+")


class Doctests(Extension):
    """Docstrings say "Example:", as Optuna's do, but Griffe shows only "Examples:" as code."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            obj.docstring.value = re.sub(r"^Example:$", "Examples:", obj.docstring.value, flags=re.MULTILINE)


def _place(path):
    """Where a file of the repository is among the site's pages."""
    if path == README:
        return DOCS / "index.md"
    return path if path.is_relative_to(DOCS) else DOCS / "source" / f"{path.relative_to(DOCS.parent)}.md"


def on_files(files, config):
    def add(path, text):
        files.append(File.generated(config, _place(path).relative_to(DOCS).as_posix(), content=text))

    pages = [README, *DOCS.rglob("*.md")]
    linked = {
        (page.parent / link).resolve() for page in pages for link in LINK.findall(page.read_text("utf-8"))
    }
    add(README, README.read_text("utf-8"))
    for path in sorted(linked - {README}):
        if path.is_file() and not path.is_relative_to(DOCS):
            language = "python" if path.suffix == ".py" else "text"
            add(
                path,
                f"# `{path.relative_to(DOCS.parent)}`\n\n````{language}\n{path.read_text('utf-8')}````\n",
            )


def on_page_markdown(markdown, page, **_):
    here = DOCS / page.file.src_uri
    if here.is_relative_to(DOCS / "source"):
        return markdown
    origin = README.parent if here == _place(README) else here.parent
    markdown = re.sub(r"^The \[site\].*$", "", markdown, flags=re.MULTILINE)
    return LINK.sub(
        lambda link: Path(os.path.relpath(_place((origin / link[0]).resolve()), here.parent)).as_posix(),
        markdown,
    )
