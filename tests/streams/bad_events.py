"""Records that are no page view, each with words that its dead letter must hold."""

import json

from tests.kit import view


def _view(**changes):
    return json.dumps({**view(), **changes}).encode()


def nested(levels):
    return _view(extra=json.loads("[" * (levels - 1) + "]" * (levels - 1)))


BAD = {
    "broken json": (b'{"user_id": "u", ', "not valid JSON at column"),
    "broken utf-8": (b'{"user_id": "\xff\xfe"}', "not valid UTF-8 at byte 14"),
    "lone surrogate": (_view(user_id="\ud800"), "not valid JSON"),
    "array": (b"[1, 2]", "an array, not a JSON object"),
    "number": (b"12", "a number, not a JSON object"),
    "null": (b"null", "null, not a JSON object"),
    "no reader": (_view(user_id=None), "user_id is missing"),
    "empty reader": (_view(user_id=""), "user_id is missing"),
    "no article": (_view(article_id=None), "article_id is missing"),
    "no time": (_view(time=None), "time is missing"),
    "fractional id": (_view(user_id=1.5), "user_id 1.5 is not a string or an integer"),
    "true id": (_view(article_id=True), "article_id true is not a string"),
    "word for a number": (_view(utility="lots"), 'utility "lots" is not a number'),
    "nan": (_view(cost=float("nan")), "NaN is not a finite number"),
    "nan as text": (_view(cost="NaN"), 'cost "NaN" is not a finite number'),
    "huge": (_view(utility=1e308), "utility 1e+308 is not a finite number within"),
    "negative cost": (_view(cost=-1), "cost -1 is negative"),
    "word for a flag": (_view(subscriber="maybe"), 'subscriber "maybe" is not true or false'),
    "time of -1": (_view(time=-1), "time -1 is before 1990"),
    "true time": (_view(time=True), "time true is not a date"),
    "no such day": (_view(time="13/13/2024"), 'time "13/13/2024" is not a date'),
    "year 10013": (_view(time="10013-01-01T00:00:00Z"), "is not a date"),
    "year 10013 in seconds": (_view(time=253812614400), "more than a day ahead"),
    "year 10013 in ms": (_view(time=253812614400000), "more than a day ahead"),
    "another kind": (_view(type="click"), "type is click, where page_view is expected"),
    "long id": (_view(id="é" * 257), "id is over the limit of 512 bytes"),
    "deep": (nested(33), "32 levels of nesting"),
    "very deep": (b'{"a":' + b"[" * 100_000 + b"]" * 100_000 + b"}", "32 levels of nesting"),
    "deep under a repeated key": (
        b'{"x":' + b"[" * 1010 + b"]" * 1010 + b',"x":1234567890123456789}',
        "32 levels of nesting",
    ),
    "large": (_view(extra="x" * (3 << 20)), "over the limit of 1 MiB"),
    "large and binary": (b"\x00\x01" * 400_000, "not valid JSON"),
}
