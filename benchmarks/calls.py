"""Calls `POST /v1/decide` at a steady rate, whether or not earlier calls have returned.

It writes to bare sockets, because an HTTP client would take a good part of the cores under test.
"""

import asyncio
import gc
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np
import orjson
import uvloop

_HEAD = b"POST /v1/decide HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: %d\r\n\r\n"


@dataclass
class Calls:
    # From when each call was due, so a caller that falls behind hides nothing.
    seconds: list[float] = field(default_factory=list)
    fallbacks: int = 0

    def milliseconds(self, percentile: float) -> float:
        return 1000 * float(np.percentile(self.seconds, percentile))


def call(port: int, readers: Sequence[str], rate: float, until: Callable[[float], bool]) -> Calls:
    """`until` is given the seconds so far."""
    # A collection here would pass for the worker's delay.
    gc.disable()
    try:
        return uvloop.run(_call(port, readers, rate, until))
    finally:
        gc.enable()


async def _call(
    port: int, readers: Sequence[str], rate: float, until: Callable[[float], bool]
) -> Calls:
    calls, run = Calls(), uuid.uuid4().hex
    idle: list[tuple[asyncio.StreamReader, asyncio.StreamWriter]] = []

    async def one(number: int, due: float) -> None:
        reader = readers[number % len(readers)]
        view = {"id": f"{run}-{number}", "user_id": reader, "article_id": f"a{number % 97}"}
        body = orjson.dumps(view)
        source, sink = idle.pop() if idle else await asyncio.open_connection("127.0.0.1", port)
        sink.write(_HEAD % len(body) + body)
        head = await source.readuntil(b"\r\n\r\n")
        length = int(head.partition(b"Content-Length: ")[2].partition(b"\r")[0])
        answer = orjson.loads(await source.readexactly(length))
        calls.seconds.append(time.perf_counter() - due)
        calls.fallbacks += answer["fallback"]
        idle.append((source, sink))

    async with asyncio.TaskGroup() as pending:
        began = time.perf_counter()
        for number in count():
            if until(number / rate):
                break
            due = began + number / rate
            await asyncio.sleep(max(0.0, due - time.perf_counter()))
            pending.create_task(one(number, min(due, time.perf_counter())))
    for _, sink in idle:
        sink.close()
    return calls
