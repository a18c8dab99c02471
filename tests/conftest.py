import os
from contextlib import ExitStack
from pathlib import Path

import pytest
from hypothesis import settings

from devkafka import choice, java
from devkafka.site import Site
from tests.kit import Replayer, no_broker

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=100, database=None
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_outside_settings(monkeypatch):
    for name in list(os.environ):
        if name.startswith("TOLLWISE_") and "__" in name:
            monkeypatch.delenv(name)


@pytest.fixture
def replayed(tmp_path):
    return Replayer(tmp_path)


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("TOLLWISE_DATA")
    if not folder:
        pytest.skip("set TOLLWISE_DATA to the folder of real logs")
    return Path(folder)


@pytest.fixture(scope="session")
def broker():
    with ExitStack() as stack:
        try:
            address = stack.enter_context(choice.broker())
        except java.NoBrokerError as error:
            no_broker(str(error))
        yield address


@pytest.fixture(scope="session")
def own_brokers():
    """For tests that configure or kill brokers, which only the Java way allows."""
    if not java.available():
        no_broker("install Java 17 and Maven for tests that run brokers of their own")


@pytest.fixture
def site(broker, tmp_path):
    with Site(broker, tmp_path, {"kafka.partitions": 3}) as site:
        yield site
