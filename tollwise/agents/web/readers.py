"""The routes about one reader. Whichever worker is asked, the reader's owner answers."""

import asyncio
import time
from contextlib import suppress
from typing import Any
from urllib.parse import quote

import orjson
from aiohttp import ClientError, ClientSession, web
from aiokafka import ConsumerRecord
from aiokafka.errors import KafkaError
from yarl import URL

from tollwise.agents.web.metrics import Metrics
from tollwise.agents.web.views import fallback, reader_state
from tollwise.agents.worker.node import Node
from tollwise.agents.worker.reader_task import ReaderTask, shard_name
from tollwise.streams import times
from tollwise.streams.events import PageView, make_event, to_json
from tollwise.streams.json_record import from_json
from tollwise.streams.limits import MAX_EVENT_BYTES, TOO_LARGE, BadEventError
from tollwise.streams.outputs import fingerprint
from tollwise.streams.partitioning import partition_for
from tollwise.tables import catalogue
from tollwise.tables.seen import MARK_BYTES

# Marks a request that another worker passed on, so that it is never passed on again.
_FORWARDED = "Tollwise-Forwarded"
_STATE_SECONDS = 2.0
# Page views that may wait for an absent broker after their callers have had the fallback.
_MOST_UNSENT = 10_000
_NOT_KEPT = "this id was already decided, and its answer is not kept; see paywall-decisions"


def _json(body: bytes, status: int = 200) -> web.Response:
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    return web.Response(body=body, status=status, content_type="application/json", headers=headers)


def problem(status: int, error: str) -> web.Response:
    return _json(orjson.dumps({"error": error}), status)


class ReaderRoutes:
    def __init__(self, node: Node, peers: ClientSession, metrics: Metrics) -> None:
        self._node, self._peers, self._metrics = node, peers, metrics
        self._settings = node.context.settings.http
        self._unsent: set[asyncio.Task[None]] = set()

    async def decide(self, request: web.Request) -> web.Response:
        began = time.perf_counter()
        if (request.content_length or 0) > MAX_EVENT_BYTES:
            return problem(413, TOO_LARGE)
        try:
            view = from_json(await request.read(), _page_view)
        except BadEventError as error:
            return problem(413 if str(error) == TOO_LARGE else 400, str(error))
        value = to_json(view)
        reply, owner = None, self._other_owner(request, view.user_id)
        mark = fingerprint(view.TYPE, view.user_id, view.id)[:MARK_BYTES]
        with suppress(TimeoutError), self._node.waiters.expecting(mark) as answer:
            async with asyncio.timeout(self._settings.deadline_ms / 1000):
                if owner is not None:
                    reply = await self._forward(request, owner, "/v1/decide", value)
                else:
                    self._append(view.user_id, value)
                    body = await answer
                    reply = _json(body) if body else problem(409, _NOT_KEPT)
        if reply is None:
            # The view must still count. If the owner did append it, its id makes this a repeat.
            if owner is not None:
                self._append(view.user_id, value)
            reply = _json(fallback(view, self._fallback_action(view)))
            self._metrics.fallbacks.inc()
        if _FORWARDED not in request.headers:
            self._metrics.decide_seconds.observe(time.perf_counter() - began)
        return reply

    async def state(self, request: web.Request) -> web.Response:
        user_id = request.match_info["id"]
        if (owner := self._other_owner(request, user_id)) is not None:
            with suppress(TimeoutError):
                async with asyncio.timeout(_STATE_SECONDS):
                    path = f"/v1/readers/{quote(user_id, safe='')}"
                    if (reply := await self._forward(request, owner, path, None)) is not None:
                        return reply
            return problem(503, "the reader's worker does not answer, or runs with no --http")
        shard = self._node.crew.shards.get(shard_name(self._partition(user_id)))
        if shard is None or not isinstance(shard.task, ReaderTask):
            return problem(503, "the reader's partition is moving or being restored")
        session, exposure = shard.task.engine.readers.state_of(user_id)
        if session is None and exposure is None:
            return problem(404, "no such reader")
        arm = self._node.context.rules.arm_for(user_id, session.alias if session else b"")
        return _json(reader_state(user_id, session, exposure, arm.timing))

    def _fallback_action(self, view: PageView) -> str:
        paywall = self._node.context.rules.arm_for(view.user_id, b"").paywall
        return "serve" if paywall.passes_anyone(view) else self._settings.fallback

    def _partition(self, user_id: str) -> int:
        return partition_for(user_id.encode(), self._node.context.deployment.reader_partitions)

    def _other_owner(self, request: web.Request, user_id: str) -> str | None:
        owner = self._node.app.owner(catalogue.SESSIONS, self._partition(user_id))
        return None if owner == self._node.url or _FORWARDED in request.headers else owner

    async def _forward(
        self, request: web.Request, owner: str, path: str, body: bytes | None
    ) -> web.Response | None:
        if not owner.startswith("http://"):
            return None
        headers = {_FORWARDED: "1", "Authorization": request.headers.get("Authorization", "")}
        url = URL(owner + path, encoded=True)
        try:
            async with self._peers.request(
                request.method, url, data=body, headers=headers, allow_redirects=False
            ) as reply:
                return _json(await reply.read(), reply.status)
        except ClientError:
            return None

    def _append(self, user_id: str, value: bytes) -> None:
        """Sends the view to its topic. The send outlives the caller's deadline."""
        if len(self._unsent) >= _MOST_UNSENT:
            self._metrics.dropped_views.inc()
            return
        sending = asyncio.create_task(self._send(user_id.encode(), value))
        self._unsent.add(sending)
        sending.add_done_callback(self._unsent.discard)

    async def _send(self, key: bytes, value: bytes) -> None:
        deployment = self._node.context.deployment
        partition = partition_for(key, deployment.partitions[PageView.TOPIC])
        try:
            await self._node.connected.wait()
            topic = deployment.name(PageView.TOPIC)
            at = await self._node.producer.send_and_wait(topic, value, key, partition)
        except KafkaError:
            self._metrics.dropped_views.inc()
        else:
            place = (topic, partition, at.offset, at.timestamp, at.timestamp_type)
            self._node.offer(ConsumerRecord(*place, key, value, None, len(key), len(value), ()))


def _page_view(fields: dict[str, Any]) -> PageView:
    now = times.now()
    view = make_event({"time": now, **fields, "keep_answer": True}, PageView, now)
    assert isinstance(view, PageView)
    if not view.id:
        raise BadEventError("id is missing; it is what makes a retry safe")
    return view
