"""Each name of Faust's that the adapter leans on, so that an upgrade fails here and by name."""

import asyncio
import inspect
from types import SimpleNamespace

import pytest

from tollwise.agents.deployment import Deployment
from tollwise.agents.worker import faust_adapter as adapter
from tollwise.settings import load

EXTENDED = (
    adapter._Boot,
    adapter._App,
    adapter._ConsumerThread,
    adapter._Consumer,
    adapter._Transport,
    adapter._Tables,
    adapter._AsItIs,
)
REPLACED = [
    (ours, name)
    for ours in EXTENDED
    for name, value in vars(ours).items()
    if inspect.isfunction(value) or (not name.startswith("_") and name in dir(ours.__base__))
]


@pytest.mark.parametrize(("ours", "name"), REPLACED)
def test_what_the_adapter_replaces_is_there_and_takes_the_same_arguments(ours, name):
    theirs, replacement = getattr(ours.__base__, name), getattr(ours, name)
    if inspect.isfunction(replacement):
        parameters = inspect.signature(theirs).parameters.values()
        needed = [p for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
        inspect.signature(replacement).bind(*needed)
        assert inspect.iscoroutinefunction(replacement) == inspect.iscoroutinefunction(theirs)


def test_a_message_takes_its_parts_in_the_order_that_the_adapter_gives():
    parts = "topic partition offset timestamp timestamp_type headers key value checksum"
    parts += " serialized_key_size serialized_value_size tp"
    parameters = list(inspect.signature(adapter.ConsumerMessage).parameters)
    assert parameters[:12] == parts.split()
    assert "generation_id" in parameters


def test_what_the_adapter_reads_is_there(tmp_path):
    async def check():
        deployment = Deployment(load(), {}, {}, [])
        made = adapter.FaustApp(
            SimpleNamespace(), deployment, ["clicks"], ["sessions"], "worker://a", tmp_path
        )
        app = made._app
        assert made.stores("sessions") == {}
        assert made.owner("sessions", 0) is None
        assert app._assignment is None
        assert (app.consumer_generation_id, app.rebalancing) == (0, False)
        assert isinstance(app.consumer, adapter._Consumer)
        assert isinstance(app.consumer._thread, adapter._ConsumerThread)
        assert isinstance(app.tables, adapter._Tables)
        for method in (
            app._fetcher.maybe_start,
            app.tables._update_channels,
            app.consumer._thread._ensure_consumer,
            app.consumer._thread.call_thread,
        ):
            assert callable(method)

    asyncio.run(check())
