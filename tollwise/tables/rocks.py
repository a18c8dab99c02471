"""A store on disk, for state that is larger than memory and for quick restarts."""

import shutil
from collections.abc import Iterator
from functools import cache
from itertools import islice
from pathlib import Path

from msgspec import Struct, msgpack
from rocksdict import BlockBasedOptions, Cache, Options, Rdict, WriteBatch

from tollwise.streams import times
from tollwise.streams.versioned import body_of, versioned
from tollwise.tables.catalogue import TOMBSTONE_DAYS
from tollwise.tables.encoding import written_at
from tollwise.tables.store import Changes

_FORMAT = 1
# Sorts before every record's key, and is none: those are ids or JSON, and never empty.
_LABEL_KEY = b""


class _Label(Struct, array_like=True):
    # Kafka's id for the changelog topic. A topic that is made again gets another.
    changelog_id: str
    position: int
    saved_at: int


@cache
def _options() -> Options:
    """One block cache serves every store of the process."""
    blocks = BlockBasedOptions()
    blocks.set_block_cache(Cache(128 << 20))
    blocks.set_bloom_filter(10, False)
    blocks.set_cache_index_and_filter_blocks(True)
    options = Options(raw_mode=True)
    options.create_if_missing(True)
    options.set_block_based_table_factory(blocks)
    options.set_write_buffer_size(4 << 20)
    options.set_max_open_files(64)
    options.set_keep_log_file_num(2)
    return options


class RocksStore:
    def __init__(self, path: Path, changelog_id: str) -> None:
        self._changelog_id = changelog_id
        self._swept_to = _LABEL_KEY
        self.position = 0
        path.mkdir(parents=True, exist_ok=True)
        try:
            self._db = Rdict(str(path), _options())
        except Exception as error:  # rocksdict raises nothing narrower.
            if not str(error).startswith("Corruption"):
                raise OSError(f"{path}: {error}") from None
            self._start_again(path)
            return
        raw = self.get(_LABEL_KEY)
        if raw is not None:
            label = msgpack.decode(body_of(raw, _FORMAT, f"the store in {path}"), type=_Label)
            # Past this age the changelog may have dropped deletions that the store never saw.
            fresh = times.now() - label.saved_at < (TOMBSTONE_DAYS - 1) * times.DAY_MS
            if fresh and label.changelog_id == changelog_id:
                self.position = label.position
            else:
                self._db.close()
                self._start_again(path)

    def _start_again(self, path: Path) -> None:
        """The changelog holds everything, so a store that can't be trusted is only a delay."""
        shutil.rmtree(path)
        self._db = Rdict(str(path), _options())

    def __len__(self) -> int:
        """RocksDB's estimate."""
        return max(0, (self._db.property_int_value("rocksdb.estimate-num-keys") or 0) - 1)

    def get(self, key: bytes) -> bytes | None:
        value: bytes | None = self._db.get(key)
        return value

    def items(self, start: bytes = _LABEL_KEY) -> Iterator[tuple[bytes, bytes]]:
        for key, value in self._db.items(from_key=start):
            if isinstance(key, bytes) and key != _LABEL_KEY:
                yield key, value

    def apply(self, changes: Changes, position: int) -> None:
        batch = WriteBatch(raw_mode=True)
        for key, value in changes.items():
            if value is None:
                batch.delete(key)
            else:
                batch.put(key, value)
        label = _Label(self._changelog_id, position, times.now())
        batch.put(_LABEL_KEY, versioned(_FORMAT, msgpack.encode(label)))
        self._db.write(batch)
        self.position = position

    def stale(self, before: int, effort: int) -> list[bytes]:
        looked_at = list(islice(self.items(self._swept_to), effort))
        self._swept_to = looked_at[-1][0] + b"\0" if len(looked_at) == effort else _LABEL_KEY
        return [key for key, raw in looked_at if written_at(raw) < before]

    def close(self) -> None:
        self._db.close()
