import json

import pytest

from rolekeeper.admin.errors import Invalid
from rolekeeper.console.rest.strict_json import check


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (b'{"a": [{"b": 1, "c": 2, "b": 1}]}', "a[0].b: is repeated"),
        (b'{"a": 1, "\\u0061": 2}', "a: is repeated"),
        (b'{"a": {"b": "x\\u0000"}}', "a.b: has a NUL"),
        (b'{"a\\u0000\\n": 1}', r"'a\x00\n': has a NUL"),
        (b'["x", "Ren\xe9"]', "[1]: is not valid text"),
        (b'{"\xe9": 1}', r"'\udce9': is not valid text"),
        (b'{"a": "\\ud83d"}', "a: is not valid text"),
        (b'{"a": "\xed\xa0\xbd"}', "a: is not valid text"),
        ('{"a": 1}'.encode("utf-16")[:-1], "body: is not valid text"),
        (b'"\\u0000"', "body: has a NUL"),
        (b'{"a": ' + b"[" * 17 + b"]" * 17 + b"}", "a: is nested over 16 levels deep"),
        (b"[" * 100_000, "body: is nested over 16 levels deep"),
        (b"[" + b"0," * 49_999 + b"0]", "body: has more than 50000 values"),
        (b"9" * 5000, "body: has a number with too many digits"),
        (b'{"a": 1}\n{"a": 2}', "body: is not valid JSON: Extra data: line 2 column 1"),
        (b"name: ann", "body: is not valid JSON"),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_a_refusal_says_where(body, message):
    with pytest.raises(Invalid) as refused:
        check(body)
    assert str(refused.value).startswith(message)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_what_is_just_within_the_limits_passes_as_windows_saves_it_too(encoding):
    alike = [{"a": "é😀"}, {"a": "\\u0000"}]
    for text in (
        json.dumps(alike),
        json.dumps(alike, ensure_ascii=False),
        "[" * 17 + "]" * 17,
        str([0] * 49_999),
    ):
        check(text.encode(encoding))
