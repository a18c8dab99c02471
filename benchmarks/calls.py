"""Calls `POST /v1/decide` at a steady rate, whether or not earlier calls have returned."""

import asyncio
import gc
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import count

import aiohttp
import numpy as np
import orjson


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
        return asyncio.run(_call(f"http://127.0.0.1:{port}/v1/decide", readers, rate, until))
    finally:
        gc.enable()


async def _call(
    url: str, readers: Sequence[str], rate: float, until: Callable[[float], bool]
) -> Calls:
    calls, run = Calls(), uuid.uuid4().hex

    async def one(number: int, due: float) -> None:
        reader = readers[number % len(readers)]
        view = {"id": f"{run}-{number}", "user_id": reader, "article_id": f"a{number % 97}"}
        async with session.post(url, data=orjson.dumps(view)) as reply:
            answer = orjson.loads(await reply.read())
        calls.seconds.append(time.perf_counter() - due)
        calls.fallbacks += answer["fallback"]

    async with (
        aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=500)) as session,
        asyncio.TaskGroup() as pending,
    ):
        began = time.perf_counter()
        for number in count():
            if until(number / rate):
                break
            due = began + number / rate
            await asyncio.sleep(max(0.0, due - time.perf_counter()))
            pending.create_task(one(number, due))
    return calls
