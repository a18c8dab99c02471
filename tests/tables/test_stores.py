import pytest

from tests.kit import DAY, T0
from tollwise.errors import InputError
from tollwise.streams import times
from tollwise.tables.encoding import header
from tollwise.tables.records import AdCount
from tollwise.tables.rocks import RocksStore
from tollwise.tables.store import MemoryStore
from tollwise.tables.table import Table


@pytest.fixture(params=["memory", "rocksdb"])
def store(request, tmp_path):
    store = MemoryStore() if request.param == "memory" else RocksStore(tmp_path / "db", "id")
    yield store
    store.close()


def test_a_store_takes_writes_and_deletions_with_its_position(store):
    store.apply({b"a": b"1", b"b": b"2"}, 2)
    store.apply({b"a": None, b"never": None}, 4)
    assert (store.get(b"a"), list(store.items()), store.position) == (None, [(b"b", b"2")], 4)


def test_sweeps_of_small_effort_find_every_stale_record(store):
    store.apply({bytes([n]): header(T0) for n in range(1, 21)}, 0)
    store.apply({bytes([n]): header(T0 + DAY) for n in range(1, 21, 2)}, 0)
    for _ in range(8):
        store.apply(dict.fromkeys(store.stale(T0 + DAY // 2, effort=3)), 0)
    assert sorted(key[0] for key, _ in store.items()) == list(range(1, 21, 2))


def test_the_store_sees_nothing_until_it_is_committed(store):
    table = Table("t", AdCount, store)
    table.put(b"k", AdCount(1, 0))
    table.cut(T0)
    count = table.get(b"k")
    count.impressions += 1
    table.put(b"k", count)
    assert store.get(b"k") is None
    table.settle(1)
    assert table.get(b"k") == AdCount(2, 0)
    assert Table("t", AdCount, store).get(b"k") == AdCount(1, 0)


@pytest.mark.parametrize(
    ("raw", "cause"), [(b"\x02abcd\x90", "format 2"), (b"\x01abcd\xc1", "damaged")]
)
def test_a_record_that_cannot_be_read_is_an_error_and_never_a_fresh_reader(store, raw, cause):
    store.apply({b"k": raw}, 1)
    with pytest.raises(InputError, match=cause):
        Table("t", AdCount, store).get(b"k")


@pytest.mark.parametrize(
    ("change", "position"), [("none", 9), ("topic", 0), ("long offline", 0), ("damage", 0)]
)
def test_a_store_on_disk_is_kept_only_if_it_can_be_trusted(tmp_path, monkeypatch, change, position):
    store = RocksStore(tmp_path / "db", "id")
    store.apply({b"k": b"v"}, 9)
    store.close()
    if change == "long offline":
        monkeypatch.setattr(times, "now", lambda now=times.now: now() + 7 * DAY)
    if change == "damage":
        (tmp_path / "db" / "CURRENT").write_text("junk")
    store = RocksStore(tmp_path / "db", "new id" if change == "topic" else "id")
    assert (store.position, store.get(b"k")) == (position, b"v" if position else None)
    store.close()
