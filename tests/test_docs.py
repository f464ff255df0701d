import re
from pathlib import Path

from docs import generate

ROOT = Path(__file__).parents[1]


def test_generated_parts_are_current():
    assert [path.name for path, text in generate.files().items() if path.read_text() != text] == [], "run `make docs`"


def test_links_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    links = [page.parent / link for page in pages for link in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())]
    assert links
    assert [str(link) for link in links if not link.exists()] == []
