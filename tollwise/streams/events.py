"""The events, and how each is made from a record's fields."""

from collections.abc import Mapping
from typing import ClassVar

from msgspec import Struct, json

from tollwise.errors import quoted, suggestion
from tollwise.streams.limits import MAX_FIGURE, MAX_ID_BYTES, BadEventError
from tollwise.streams.times import deadline_of, event_time

Fields = Mapping[str, object]
DEFAULT_SLOT = "default"

_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "0", "0.0"), False
)


class _Event(Struct, gc=False, array_like=True):
    TYPE: ClassVar[str]
    TOPIC: ClassVar[str]
    # Breaks ties in time. A change of the reader's standing comes before the view that needs it.
    RANK: ClassVar[int]
    # One field of each group must be there.
    REQUIRED: ClassVar[tuple[tuple[str, ...], ...]]

    # Where it lies on its topic; 0 in a file.
    offset: int
    # Empty until the reader of the file or topic gives it one.
    id: str
    user_id: str
    time: int


class PageView(_Event, tag=0):
    TYPE, TOPIC, RANK = "page_view", "page-views", 0
    REQUIRED = (("user_id",), ("time",), ("article_id",))

    article_id: str
    session_id: str | None = None
    subscriber: bool | None = None
    section: str | None = None
    utility: float | None = None
    cost: float | None = None
    dwell_seconds: float | None = None
    # Set by `POST /v1/decide`, whose caller may ask again.
    keep_answer: bool | None = None
    registered: bool | None = None
    crawler: bool | None = None
    consent: bool | None = None
    segment: str | None = None
    slot: str | None = None


class Impression(_Event, tag=1):
    TYPE, TOPIC, RANK = "impression", "impressions", 1
    REQUIRED = (("user_id",), ("time",), ("ad_id",))

    ad_id: str
    slot: str | None = None
    revenue: float | None = None
    consent: bool | None = None
    campaign_id: str | None = None
    segment: str | None = None
    # Only a log file's reader heeds it, by making a click of it.
    clicked: bool | None = None


class Click(_Event, tag=2):
    TYPE, TOPIC, RANK = "click", "clicks", 2
    REQUIRED = (("user_id",), ("time",), ("impression_id", "ad_id"))

    impression_id: str | None = None
    ad_id: str | None = None
    revenue: float | None = None
    consent: bool | None = None


class Login(_Event, tag=3):
    TYPE, TOPIC, RANK = "login", "logins", -1
    REQUIRED = (("user_id",), ("time",), ("anonymous_id",))

    anonymous_id: str
    consent: bool | None = None


class Subscription(_Event, tag=4):
    TYPE, TOPIC, RANK = "subscription", "subscriptions", -2
    REQUIRED = (("user_id",), ("time",))

    consent: bool | None = None


class AdOffer(_Event, tag=5):
    """A buffer stores it by position: add new fields at the end, with a default."""

    TYPE, TOPIC, RANK = "ad_offer", "ad-offers", 3
    REQUIRED = (("user_id",), ("time",), ("deadline",))

    deadline: int
    ad_id: str | None = None
    campaign_id: str | None = None
    segment: str | None = None
    consent: bool | None = None
    slot: str | None = None


Event = PageView | Impression | Click | Login | Subscription | AdOffer
Kind = type[Event]

# Add new ones at the end: the `tollwise-sent` header goes by position.
KINDS: tuple[Kind, ...] = (PageView, Impression, Click, Login, Subscription, AdOffer)
BY_TYPE = {kind.TYPE: kind for kind in KINDS}
FIELDS = ("type", *dict.fromkeys(name for kind in KINDS for name in kind.__struct_fields__[1:]))


def make_event(fields: Fields, expected: Kind | None, arrival: int, offset: int = 0) -> Event:
    """The event that `fields` describe. `expected` is the kind of its topic, or of `--type`."""
    kind = kind_in(fields, expected)
    own_id, user_id = text_in(fields, "id") or "", _required(fields, "user_id")
    time = event_time(fields.get("time"), arrival)
    consent = flag_in(fields, "consent")
    if kind is PageView:
        return PageView(
            offset,
            own_id,
            user_id,
            time,
            _required(fields, "article_id"),
            text_in(fields, "session_id"),
            flag_in(fields, "subscriber"),
            text_in(fields, "section"),
            figure_in(fields, "utility"),
            figure_in(fields, "cost", signed=False),
            figure_in(fields, "dwell_seconds", signed=False),
            flag_in(fields, "keep_answer"),
            flag_in(fields, "registered"),
            flag_in(fields, "crawler"),
            consent,
            text_in(fields, "segment"),
            text_in(fields, "slot"),
        )
    if kind is Login:
        return Login(offset, own_id, user_id, time, _required(fields, "anonymous_id"), consent)
    if kind is Subscription:
        return Subscription(offset, own_id, user_id, time, consent)
    if kind is AdOffer:
        deadline = deadline_of(fields.get("deadline"), time)
        names = text_in(fields, "ad_id"), text_in(fields, "campaign_id"), text_in(fields, "segment")
        return AdOffer(
            offset, own_id, user_id, time, deadline, *names, consent, text_in(fields, "slot")
        )
    revenue = figure_in(fields, "revenue")
    if kind is Impression:
        ad, slot = _required(fields, "ad_id"), text_in(fields, "slot")
        more = (
            text_in(fields, "campaign_id"),
            text_in(fields, "segment"),
            flag_in(fields, "clicked"),
        )
        return Impression(offset, own_id, user_id, time, ad, slot, revenue, consent, *more)
    impression_id, ad_id = text_in(fields, "impression_id"), text_in(fields, "ad_id")
    if impression_id is None and ad_id is None:
        raise BadEventError("impression_id and ad_id are both missing; a click needs one")
    return Click(offset, own_id, user_id, time, impression_id, ad_id, revenue, consent)


def key_of(event: Event) -> bytes:
    """A login goes with the anonymous reader's views, so that it hands over all of them."""
    return (event.anonymous_id if isinstance(event, Login) else event.user_id).encode()


def fields_of(event: Event) -> dict[str, object]:
    """The fields that make `event` again."""
    fields: dict[str, object] = {"type": event.TYPE}
    for name in event.__struct_fields__[1:]:
        value = getattr(event, name)
        if value is not None:
            fields[name] = value
    return fields


def to_json(event: Event) -> bytes:
    return json.encode(fields_of(event))


def kind_in(fields: Fields, expected: Kind | None) -> Kind:
    stated = fields.get("type")
    if expected is not None and (stated is None or stated == expected.TYPE):
        return expected
    kind = BY_TYPE.get(stated.strip().lower()) if isinstance(stated, str) else None
    if expected is not None:
        # A publisher's own `type`, such as "article", is an unknown field like any other.
        if kind is not None and kind is not expected:
            raise BadEventError(f"type is {kind.TYPE}, where {expected.TYPE} is expected")
        return expected
    if kind is not None:
        return kind
    if stated is not None and stated != "":
        raise BadEventError(f"type {quoted(stated)} is unknown; {suggestion(str(stated), BY_TYPE)}")
    if "article_id" in fields and not {"ad_id", "impression_id"} & fields.keys():
        return PageView
    raise BadEventError("type is missing; give --type for a log of one kind")


def _required(fields: Fields, name: str) -> str:
    text = text_in(fields, name)
    if text is None:
        raise BadEventError(f"{name} is missing")
    return text


def text_in(fields: Fields, name: str) -> str | None:
    value = fields.get(name)
    if value is None:
        return None
    if type(value) is not str:
        if type(value) is not int:
            raise BadEventError(f"{name} {quoted(value)} is not a string or an integer")
        value = str(value)
    try:
        size = len(value) if value.isascii() else len(value.encode())
    except UnicodeEncodeError:
        raise BadEventError(f"{name} {quoted(value)} is not valid UTF-8") from None
    if size > MAX_ID_BYTES:
        raise BadEventError(f"{name} is over the limit of {MAX_ID_BYTES} bytes for an id")
    return value or None


def figure_in(fields: Fields, name: str, signed: bool = True) -> float | None:
    value = fields.get(name)
    if value is None or value == "":
        return None
    try:
        if type(value) is bool or not isinstance(value, int | float | str):
            raise ValueError
        number = float(value)
    except (ValueError, OverflowError):
        raise BadEventError(f"{name} {quoted(value)} is not a number") from None
    if not abs(number) <= MAX_FIGURE:
        raise BadEventError(f"{name} {quoted(value)} is not a finite number within ±{MAX_FIGURE:g}")
    if number < 0 and not signed:
        raise BadEventError(f"{name} {quoted(value)} is negative")
    return number


def flag_in(fields: Fields, name: str) -> bool | None:
    value = fields.get(name)
    if value is None or type(value) is bool:
        return value
    if value == "":
        return None
    flag = _FLAGS.get(str(value).strip().lower())
    if flag is None:
        raise BadEventError(f"{name} {quoted(value)} is not true or false")
    return flag
