"""Callers of `decide` who wait for their page view to come round through its topic."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from tollwise.streams.outputs import Message


class Waiters:
    def __init__(self) -> None:
        self._by_mark: dict[bytes | None, list[asyncio.Future[bytes | None]]] = {}

    @contextmanager
    def expecting(self, mark: bytes) -> Iterator[asyncio.Future[bytes | None]]:
        answer: asyncio.Future[bytes | None] = asyncio.get_running_loop().create_future()
        self._by_mark.setdefault(mark, []).append(answer)
        try:
            yield answer
        finally:
            self._by_mark[mark].remove(answer)
            if not self._by_mark[mark]:
                del self._by_mark[mark]

    def answer(self, answers: Sequence[Message]) -> None:
        for mark, body in answers:
            for waiting in self._by_mark.get(mark, ()):
                if not waiting.done():
                    waiting.set_result(body)
