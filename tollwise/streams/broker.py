"""Reaching the broker, for both Kafka clients, and saying in one line why it can't be reached."""

import logging
import re
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError, NotCoordinatorError

from tollwise.errors import InputError, UsageError
from tollwise.settings import KafkaSettings

# Longer than a cluster takes to replace a dead leader.
_PATIENCE_SECONDS = 30
_T = TypeVar("_T")
_Offsets = dict[TopicPartition, int]


def connection(kafka: KafkaSettings) -> dict[str, Any]:
    """The arguments that kafka-python and aiokafka both take."""
    arguments: dict[str, Any] = {
        "bootstrap_servers": kafka.servers,
        "client_id": "tollwise",
        "security_protocol": kafka.security_protocol,
    }
    if kafka.security_protocol.endswith("SSL"):
        arguments["ssl_context"] = _tls(kafka)
    if kafka.security_protocol.startswith("SASL"):
        if kafka.sasl_username is None or kafka.sasl_password is None:
            raise UsageError("SASL needs kafka.sasl_username and kafka.sasl_password")
        arguments["sasl_mechanism"] = kafka.sasl_mechanism
        arguments["sasl_plain_username"] = kafka.sasl_username
        arguments["sasl_plain_password"] = kafka.sasl_password.get_secret_value()
    return arguments


def _tls(kafka: KafkaSettings) -> ssl.SSLContext:
    place = f"kafka.ssl_cafile {kafka.ssl_cafile}"
    try:
        context = ssl.create_default_context(cafile=kafka.ssl_cafile)
        if kafka.ssl_certfile is not None:
            place = f"kafka.ssl_certfile {kafka.ssl_certfile} with its key"
            # Never None, at which OpenSSL would ask the terminal.
            password = kafka.ssl_password.get_secret_value() if kafka.ssl_password else ""
            context.load_cert_chain(kafka.ssl_certfile, kafka.ssl_keyfile, password)
    except OSError as error:
        raise InputError(f"cannot load {place}: {error.strerror}") from None
    return context


class _LastFault(logging.Handler):
    """kafka-python raises a bare timeout, and tells the real cause only to its log."""

    def __init__(self, uses_sasl: bool) -> None:
        super().__init__(logging.WARNING)
        self._uses_sasl, self.cause = uses_sasl, ""

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        # It drops a refusal that it reads together with the hang-up. SASL is the step that
        # follows learning the broker's version, so a hang-up there stands for one.
        hung_up = self._uses_sasl and re.search(r"broker_version=\(.*socket disconnected", text)
        if hung_up or re.search("SASL|Authentication", text, re.IGNORECASE):
            self.cause = "it refused the SASL mechanism, user name or password"
        elif found := re.search(r"\[SSL: \w+\]([^(]*)", text):
            self.cause = f"TLS failed: {found[1].strip() or found[0]}"


@contextmanager
def _client(client_type: Any, kafka: KafkaSettings, **options: Any) -> Iterator[Any]:
    fault, log = _LastFault("SASL" in kafka.security_protocol), logging.getLogger("kafka")
    log.addHandler(fault)
    try:
        timeout_ms = round(kafka.connect_timeout_seconds * 1000)
        client = client_type(**connection(kafka), bootstrap_timeout_ms=timeout_ms, **options)
    except (KafkaError, OSError) as error:
        fault.emit(logging.makeLogRecord({"msg": f"{type(error).__name__} {error}"}))
        cause = fault.cause or (
            f"no answer in {kafka.connect_timeout_seconds:g} s; "
            "check --broker and kafka.security_protocol"
        )
        raise InputError(f"cannot reach the broker at {kafka.broker}: {cause}") from None
    finally:
        log.removeHandler(fault)
    try:
        yield client
    except KafkaError as error:
        raise InputError(f"the broker at {kafka.broker} failed: {error}") from None
    finally:
        # All that matters was flushed. After a fault or Ctrl-C, don't wait on what was not.
        client.close(timeout=0) if isinstance(client, KafkaProducer) else client.close()


class PatientAdmin:
    """kafka-python's admin client asks a broker at random, and gives up if that one is down."""

    def __init__(self, **arguments: Any) -> None:
        self._connect = partial(KafkaAdminClient, **arguments)
        self._client = self._connect()

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return partial(_patiently, partial(self._ask, name))

    def _ask(self, name: str, /, *arguments: Any, **options: Any) -> Any:
        try:
            return getattr(self._client, name)(*arguments, **options)
        except NotCoordinatorError:
            # A client never forgets a group's coordinator.
            stale, self._client = self._client, self._connect()
            stale.close()
            raise


def _patiently(ask: Callable[..., _T], *arguments: Any, **options: Any) -> _T:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            return ask(*arguments, **options)
        except KafkaError as error:
            if not error.retriable or time.monotonic() > deadline:
                raise
        except KeyError as error:
            # kafka-python leaves out a partition whose leader it has yet to learn, and trips.
            if time.monotonic() > deadline:
                raise InputError(f"{error} has no leader") from None
        time.sleep(0.1)


def admin(kafka: KafkaSettings) -> Any:
    return _client(PatientAdmin, kafka)


def producer(kafka: KafkaSettings) -> Any:
    return _client(
        KafkaProducer, kafka, linger_ms=50, batch_size=256 << 10, allow_auto_create_topics=False
    )


def consumer(kafka: KafkaSettings) -> Any:
    """In no group, so it writes nothing to the broker."""
    return _client(
        KafkaConsumer,
        kafka,
        enable_auto_commit=False,
        allow_auto_create_topics=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        fetch_max_wait_ms=100,
        max_poll_records=20_000,
        max_partition_fetch_bytes=256 << 10,
    )


def partition_counts(client: PatientAdmin, names: list[str]) -> dict[str, int]:
    """How many partitions each of the topics that exist has."""
    described = client.describe_topics(names)
    return {topic["name"]: len(topic["partitions"]) for topic in described if topic["partitions"]}


def beginning_offsets(client: KafkaConsumer, partitions: list[TopicPartition]) -> _Offsets:
    return dict(
        _patiently(client.beginning_offsets, partitions, timeout_ms=_PATIENCE_SECONDS * 1000)
    )


def end_offsets(client: KafkaConsumer, partitions: list[TopicPartition]) -> _Offsets:
    return dict(_patiently(client.end_offsets, partitions, timeout_ms=_PATIENCE_SECONDS * 1000))


def partitions_of(counts: dict[str, int]) -> list[TopicPartition]:
    return [TopicPartition(name, n) for name, count in counts.items() for n in range(count)]
