"""JSON as YAML events, for its lines. libyaml itself refuses some JSON, such as an escaped emoji."""

import json
import re
from collections.abc import Iterator

import yaml

_TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"|[][{}\n]|[^][{}\s,:"]+')
_SPACE = re.compile(r"[ \t\n]*")


def validate(text: str) -> None:
    """Raise JSONDecodeError unless this is one JSON value, or several in a row as jq prints them."""
    # Nothing is kept, and `int` would refuse a very long number.
    decoder = json.JSONDecoder(object_pairs_hook=len, parse_int=len)
    position = 0
    while (space := _SPACE.match(text, position)) and space.end() < len(text):
        _, position = decoder.raw_decode(text, space.end())


def events(text: str) -> Iterator[yaml.Event]:
    """The events of valid JSON."""
    mark = yaml.Mark("", 0, 0, 0, None, 0)
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == '"':
            value = token[1:-1]
            if "\\" in value:
                # Half a surrogate pair could not be written out again. Go replaces it too.
                value = json.loads(token).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
            yield yaml.ScalarEvent(None, None, (False, True), value, mark)
        elif token == "\n":
            mark = yaml.Mark("", 0, mark.line + 1, 0, None, 0)
        elif token == "{":
            yield yaml.MappingStartEvent(None, None, True, mark)
        elif token == "[":
            yield yaml.SequenceStartEvent(None, None, True, mark)
        elif token == "}":
            yield yaml.MappingEndEvent()
        elif token == "]":
            yield yaml.SequenceEndEvent()
        else:
            yield yaml.ScalarEvent(None, None, (True, False), token, mark)
