"""`tollwise`, but it signals itself at a chosen step of the commit protocol.

The run names the signal and the step in the file that CHAOS_ORDER points to.
"""

import os
import signal
from pathlib import Path

from aiokafka import AIOKafkaProducer

# Each step, by the producer's call that it lies before or after, and the topics that it needs.
STEPS = {
    "before-outputs": ("send_batch", "before", "-decisions"),
    "amid-outputs": ("send_batch", "after", "-decisions"),
    "before-transaction": ("begin_transaction", "before", ""),
    "amid-changelogs": ("send_batch", "before", "excitation-changelog"),
    "before-offsets": ("send_offsets_to_transaction", "before", ""),
    "before-commit": ("commit_transaction", "before", ""),
    "after-commit": ("commit_transaction", "after", ""),
}


def _obey(call, when, arguments):
    order = Path(os.environ["CHAOS_ORDER"])
    if not order.exists():
        return
    name, step = order.read_text().split()
    wanted_call, wanted_when, suffix = STEPS[step]
    topic = arguments[1] if call == "send_batch" else ""
    if (call, when) == (wanted_call, wanted_when) and topic.endswith(suffix):
        order.unlink()
        os.kill(os.getpid(), signal.Signals[name])


def _watch(call):
    original = getattr(AIOKafkaProducer, call)

    async def watched(producer, *arguments, **options):
        _obey(call, "before", arguments)
        result = await original(producer, *arguments, **options)
        if call == "send_batch" and Path(os.environ["CHAOS_ORDER"]).exists():
            await result
        _obey(call, "after", arguments)
        return result

    setattr(AIOKafkaProducer, call, watched)


if __name__ == "__main__":
    from tollwise.cli.app import main

    for watched_call in {call for call, _, _ in STEPS.values()}:
        _watch(watched_call)
    main()
