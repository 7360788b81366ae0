"""A whole HTML page, which a notebook shows in a frame of its own."""

from dataclasses import dataclass
from html import escape


@dataclass(frozen=True, repr=False)
class Page:
    """`html` is the page's text. It needs no network."""

    html: str
    title: str
    # In CSS pixels.
    height: int

    def __repr__(self) -> str:
        return f"<{self.title}: a page to show in a notebook, or to write from its .html>"

    def _repr_html_(self) -> str:
        return (
            f'<iframe title="{escape(self.title)}" srcdoc="{escape(self.html)}" '
            f'style="width: 100%; height: {self.height}px; border: 0"></iframe>'
        )
