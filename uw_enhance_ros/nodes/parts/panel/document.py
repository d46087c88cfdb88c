"""Puts the files of `page/` together into one HTML document.

One document needs the token only in its own address. Separate files would need a cookie, which browsers withhold in
another site's iframe.
"""

import base64
import hashlib
from importlib import resources
from string import Template
from typing import NamedTuple

_SCRIPTS = ("elements.js", "requests.js", "picture.js", "controls.js", "status.js", "main.js")


class Document(NamedTuple):
    html: str
    content_security_policy: str  # It lets only our own script and style run, and reach only the panel.


def load_document() -> Document:
    style = _read("style.css")
    script = "\n".join(map(_read, _SCRIPTS))
    policy = (
        f"default-src 'none'; script-src {_hash_source(script)}; style-src {_hash_source(style)}; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'"
    )
    return Document(Template(_read("index.html")).substitute(style=style, script=script), policy)


def _read(name: str) -> str:
    return (resources.files(__package__) / "page" / name).read_text("utf-8")


def _hash_source(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
