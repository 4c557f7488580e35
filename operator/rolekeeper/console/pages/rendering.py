"""The templates, and the files that they link to."""

import hashlib
import re
from datetime import datetime
from functools import cache
from importlib.resources import files
from urllib.parse import quote, urlencode

from jinja2 import Environment, PackageLoader, StrictUndefined

from rolekeeper.console.pages.forms import sentence

ASSETS = {"console.css": "text/css", "console.js": "text/javascript", "icon.svg": "image/svg+xml"}


@cache
def asset(name: str) -> bytes:
    return (files(__package__) / "static" / name).read_bytes()


@cache
def asset_url(name: str) -> str:
    """It changes with the content, so a browser may keep the file for ever."""
    return f"/static/{name}?v={hashlib.sha256(asset(name)).hexdigest()[:10]}"


def link(*segments: str, **query: object) -> str:
    given = urlencode({name: value for name, value in query.items() if value})
    return "/" + "/".join(quote(segment, safe="") for segment in segments) + (f"?{given}" if given else "")


def role_link(reference: str, *below: str) -> str:
    namespace, _, name = reference.rpartition(":")
    return link("roles", namespace, name, *below) if namespace else link("cluster-roles", name, *below)


def counted(number: int, one: str, many: str = "") -> str:
    return f"{number:,} {one if number == 1 else many or f'{one}s'}"


def _moment(value: datetime | str) -> str:
    moment = datetime.fromisoformat(value) if isinstance(value, str) else value
    return f"{moment:%Y-%m-%d %H:%M}"


_templates = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.globals |= {"asset_url": asset_url, "link": link, "role_link": role_link, "counted": counted}
_templates.filters |= {
    "moment": _moment,
    "sentence": sentence,
    "field_id": lambda name: "field-" + re.sub(r"\W+", "-", name),
}


def render(template: str, **context: object) -> str:
    return _templates.get_template(f"{template}.html").render(context)
