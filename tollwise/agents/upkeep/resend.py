"""Sends dead letters to their topics again, once they or the cause have been mended."""

import base64
import binascii
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import msgspec

from tollwise.agents.deployment import prepare
from tollwise.agents.publish import Publisher
from tollwise.errors import InputError
from tollwise.settings import Settings
from tollwise.streams import broker, times, topics
from tollwise.streams.dead_letters import Rejected
from tollwise.streams.events import KINDS, Event, make_event
from tollwise.streams.json_record import from_json
from tollwise.streams.limits import BadEventError
from tollwise.streams.logs.layout import Layout
from tollwise.streams.logs.lines import read_lines
from tollwise.streams.logs.ordering import in_time_order
from tollwise.streams.reading import Window
from tollwise.streams.records import position_id


class _Letter(msgspec.Struct):
    id: str
    source: dict[str, str | int]
    original: str | None
    original_encoding: str = "utf-8"
    truncated: bool = False


def resend(
    file: Path | None, layout: Layout, settings: Settings, on_reject: Callable[[Rejected], object]
) -> int:
    """Sends each letter of `file`, or of the topic, that is now an event. Returns how many."""
    deployment = prepare(settings, for_worker=False)
    name, count = deployment.name(topics.DEAD_LETTERS), deployment.partitions[topics.DEAD_LETTERS]
    letters = _on_topic(name, count, settings) if file is None else _in_file(file)

    def events() -> Iterator[Event]:
        seen = set()
        for place, raw in letters:
            try:
                letter = msgspec.json.decode(raw, type=_Letter)
            except (msgspec.DecodeError, UnicodeDecodeError) as error:
                raise InputError(f"{place}: not a dead letter: {error}") from None
            # After a crash, a worker may have written the same letter twice.
            if letter.id not in seen:
                seen.add(letter.id)
                try:
                    yield _mended(letter, layout, settings)
                except BadEventError as error:
                    on_reject(Rejected(letter.source, str(error), None))

    with broker.producer(settings.kafka) as producer:
        publisher = Publisher(producer, deployment)
        for event in in_time_order(events()):
            publisher.send(event)
        publisher.flush()
    return publisher.confirmed.total()


def _in_file(file: Path) -> Iterator[tuple[str, bytes]]:
    return (
        (f"{file} line {line.number}", line.raw) for line in read_lines(file) if line.raw.strip()
    )


def _on_topic(name: str, count: int, settings: Settings) -> Iterator[tuple[str, bytes]]:
    with broker.consumer(settings.kafka) as consumer:
        for record in Window(consumer, broker.partitions_of({name: count})):
            yield f"{name} partition {record.partition} offset {record.offset}", record.value or b""


def _mended(letter: _Letter, layout: Layout, settings: Settings) -> Event:
    if letter.truncated:
        raise BadEventError("the letter holds only the start of the original")
    raw = None if letter.original is None else letter.original.encode()
    if raw is not None and letter.original_encoding == "base64":
        try:
            raw = base64.b64decode(raw, validate=True)
        except binascii.Error:
            raise BadEventError("original is not base64; set original_encoding to utf-8") from None
    source = letter.source
    if "file" in source and not (raw or b"").lstrip().startswith(b"{"):
        raise BadEventError("only JSON can be sent again; put this row in a file and publish that")
    by_topic = {topics.on_broker(kind.TOPIC, settings): kind for kind in KINDS}
    kind = by_topic.get(str(source.get("topic")), layout.kind)

    def make(record: dict[str, Any]) -> Event:
        return make_event(layout.renamed(record), kind, times.now())

    event = from_json(raw, make)
    # The same id each time, so that sending a letter twice counts once.
    partition, offset = source.get("partition"), source.get("offset")
    if isinstance(partition, int) and isinstance(offset, int):
        event.id = event.id or position_id(event, partition, offset)
    event.id = event.id or letter.id
    return event
