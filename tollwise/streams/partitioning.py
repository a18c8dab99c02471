"""Where a key belongs."""

from functools import lru_cache

from aiokafka.partitioner import murmur2


@lru_cache(maxsize=1 << 16)
def _hashed(key: bytes) -> int:
    return int(murmur2(key)) & 0x7FFFFFFF


def partition_for(key: bytes, partitions: int) -> int:
    """The partition that Kafka's default (murmur2) partitioner picks."""
    return _hashed(key) % partitions if partitions > 1 else 0
