"""Batches that a broker can hold and aiokafka alone can't read."""

import struct

import pytest
from aiokafka import TopicPartition
from aiokafka.consumer import fetcher
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from aiokafka.record.memory_records import MemoryRecords
from aiokafka.record.util import calc_crc32c

from tests.kit import T0
from tollwise.agents.worker import aiokafka_mends
from tollwise.errors import InputError


def batch(offset, header="name"):
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1 << 20)
    builder.append(0, T0, b"key", b"value", [(header, b"")])
    return framed(offset, bytes(builder.build())[21:].replace(b"????", b"caf\xe9"))


def framed(offset, body):
    return struct.pack(">qiibI", offset, len(body) + 9, 0, 2, calc_crc32c(body)) + body


def unpack(raw):
    aiokafka_mends.install()
    place, records = TopicPartition("clicks", 3), MemoryRecords(raw)
    options = (None, None, True, fetcher.READ_COMMITTED)
    return [record.offset for record in fetcher.PartitionRecords(place, records, [], 0, *options)]


def test_a_marker_that_compaction_emptied_is_passed_over():
    transactional_control = 0x30
    marker = framed(1, struct.pack(">hiqqqhii", transactional_control, 0, T0, T0, 5, 0, -1, 0))
    assert unpack(batch(0) + marker + batch(2)) == [0, 2]


def test_a_header_name_that_is_no_text_is_named_by_its_place():
    with pytest.raises(InputError, match="clicks partition 3 offset 1: a header's name"):
        unpack(batch(0) + batch(1, "????"))
