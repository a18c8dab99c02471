"""A shard's way out: outputs leave at once, or wait for its next transaction."""

import asyncio
from collections.abc import Callable, Sequence

from aiokafka import AIOKafkaProducer

from tollwise.agents.deployment import Deployment
from tollwise.agents.worker.sending import Addressed, address, send
from tollwise.streams import topics
from tollwise.streams.outputs import ANSWERS, Message, Outbox, new_outbox

# Past this many unconfirmed messages, the shard reads no more.
_MOST_WAITING = 30_000

OnAnswers = Callable[[Sequence[Message]], None]


class Outlet:
    """With no `producer`, everything waits for the transaction."""

    def __init__(
        self,
        producer: AIOKafkaProducer | None,
        deployment: Deployment,
        home: int | None,
        on_answers: OnAnswers,
    ) -> None:
        self._producer, self._deployment, self._home = producer, deployment, home
        self._on_answers = on_answers
        self._early, self._held = new_outbox(), new_outbox()
        self._in_flight = 0
        # Each send waits for the one before, so this is done when all so far are confirmed.
        self.sent: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.sent.set_result(None)

    @property
    def full(self) -> bool:
        waiting = (*self._early.values(), *self._held.values())
        return self._in_flight + sum(map(len, waiting)) > _MOST_WAITING

    def put(self, outbox: Outbox) -> None:
        idle = not self._early
        for topic, messages in outbox.items():
            early = self._producer is not None and (topic in topics.OUTPUTS or topic == ANSWERS)
            if messages:
                (self._early if early else self._held)[topic] += messages
        if idle and self._early:
            self.sent = asyncio.create_task(self._send_after(self.sent))

    def take_held(self) -> tuple[Addressed, list[Message]]:
        """The messages for a transaction, and the answers to give once it is committed."""
        held, self._held = self._held, new_outbox()
        return self._addressed(held)

    def _addressed(self, outbox: Outbox) -> tuple[Addressed, list[Message]]:
        answers = outbox.pop(ANSWERS, [])
        return address(outbox, self._deployment, self._home), answers

    async def _send_after(self, previous: asyncio.Future[None]) -> None:
        await previous
        early, self._early = self._early, new_outbox()
        addressed, answers = self._addressed(early)
        self._in_flight = sum(map(len, addressed.values()))
        await send(self._producer, addressed)
        self._in_flight = 0
        self._on_answers(answers)
