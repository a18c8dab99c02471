import base64
import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.kit import DAY, DEAD, T0, WALL, column, view
from tests.streams.bad_events import BAD, nested
from tollwise.streams.events import FIELDS, KINDS, PageView, make_event, to_json
from tollwise.streams.json_record import from_json
from tollwise.streams.limits import BadEventError


def parsed(raw):
    return from_json(raw, lambda fields: make_event(fields, PageView, T0))


@pytest.mark.parametrize("name", BAD)
def test_a_bad_line_is_one_dead_letter_and_spares_its_neighbours(replayed, tmp_path, name):
    raw, cause = BAD[name]
    log = tmp_path / "views.jsonl"
    log.write_bytes(b"\n".join([json.dumps(view(1)).encode(), raw, json.dumps(view(2)).encode()]))
    out = replayed(log, type="page_view")
    [letter] = out[DEAD]
    assert cause in letter["error"]
    assert letter["source"] == {"file": str(log), "line": 2}
    kept = letter["original"].encode()
    kept = base64.b64decode(kept) if letter["original_encoding"] == "base64" else kept
    assert raw.startswith(kept) if name.startswith("large") else kept == raw
    assert letter["truncated"] == name.startswith("large")
    assert column(out[WALL], "time") == [T0 + 1, T0 + 2]
    assert [out["summary"][key] for key in ("read", "processed", "rejected")] == [3, 2, 1]


def test_an_event_at_each_limit_is_taken():
    assert parsed(nested(32)).user_id == "u"
    assert parsed(json.dumps(view(id="é" * 256)).encode()).id == "é" * 256
    assert parsed(json.dumps(view(DAY)).encode()).time == T0 + DAY
    assert parsed(json.dumps(view()).encode().ljust(1 << 20)).user_id == "u"
    for past in (
        json.dumps(view(DAY + 1)).encode(),
        json.dumps(view()).encode().ljust((1 << 20) + 1),
    ):
        with pytest.raises(BadEventError):
            parsed(past)


@pytest.mark.parametrize(
    "spelling",
    [
        1_700_000_000,
        1_700_000_000.0,
        "1700000000",
        "1700000000000",
        "2023-11-14T22:13:20Z",
        "2023-11-14 22:13:20",
        "2023-11-14 22:13:20 UTC",
        "2023-11-14T23:13:20.000000000+01:00",
    ],
)
def test_every_spelling_of_a_time_is_the_same_instant(spelling):
    assert make_event({**view(), "time": spelling}, None, T0).time == T0


@pytest.mark.parametrize("number", [7, -8845298781299428018, 2**64 + 1, -(2**63) - 1])
def test_an_integer_id_keeps_every_digit(number):
    assert parsed(json.dumps(view(user=number)).encode()).user_id == str(number)


anything = st.one_of(st.none(), st.booleans(), st.integers(), st.floats(), st.text(), st.just([]))


@given(st.dictionaries(st.sampled_from(FIELDS), anything, max_size=3), st.sampled_from(KINDS))
def test_any_fields_are_refused_or_survive_the_wire(changes, kind):
    with suppress(BadEventError):
        event = make_event({**view(ad_id="ad"), "type": None, **changes}, kind, T0)
        assert make_event(json.loads(to_json(event)), None, T0) == event
