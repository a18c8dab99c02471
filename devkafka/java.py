"""Runs a single-node KRaft broker from Maven's jars. Needs the standard library alone."""

import base64
import hashlib
import re
import shutil
import socket
import subprocess
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

POM = Path(__file__).with_name("pom.xml")
CACHE = POM.parent.parent / ".cache"
START_SECONDS = 120


class NoBrokerError(Exception):
    """No broker can be had here. The message says what to install."""


def available() -> bool:
    """Whether Maven and the Java that Kafka 4 needs are installed."""
    if not (shutil.which("java") and shutil.which("mvn")):
        return False
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(\d+)', banner)
    return version is not None and int(version[1]) >= 17


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _run(command: list[str], purpose: str) -> None:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise NoBrokerError(f"could not {purpose}:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")


def _jars() -> Path:
    jars = CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    if not jars.is_dir():
        CACHE.mkdir(exist_ok=True)
        # Fetched beside its place and renamed, so that an interrupted download is never used.
        with tempfile.TemporaryDirectory(dir=CACHE) as scratch:
            fetched = Path(scratch, "jars")
            goal = ["dependency:copy-dependencies", f"-DoutputDirectory={fetched}"]
            _run(["mvn", "-q", "-B", "-f", str(POM), *goal], "fetch Kafka with Maven")
            if not jars.is_dir():
                fetched.rename(jars)
    return jars


def _properties(port: int, data: Path) -> str:
    controller = f"127.0.0.1:{free_port()}"
    return f"""\
process.roles=broker,controller
node.id=1
controller.quorum.voters=1@{controller}
controller.listener.names=CONTROLLER
listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://{controller}
advertised.listeners=PLAINTEXT://127.0.0.1:{port}
log.dirs={data.as_posix()}
offsets.topic.replication.factor=1
offsets.topic.num.partitions=4
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=4
group.initial.rebalance.delay.ms=0
"""


@contextmanager
def running(port: int) -> Iterator[subprocess.Popen[bytes]]:
    """A broker with fresh data on 127.0.0.1:`port`, removed with its data on exit."""
    if not available():
        raise NoBrokerError("install Java 17 or later and Maven to run Kafka")
    if _listening(port):
        raise NoBrokerError(f"127.0.0.1:{port} is in use; choose another port with KAFKA_PORT")
    java = ["java", "-Xmx1g", "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]
    java += ["-cp", str(_jars() / "*")]
    with tempfile.TemporaryDirectory(prefix="tollwise-kafka-") as home:
        config, log = Path(home, "server.properties"), Path(home, "server.log")
        config.write_text(_properties(port, Path(home, "data")))
        cluster = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        storage = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster}"]
        _run([*java, *storage, "-c", str(config)], "format Kafka's storage")
        with log.open("wb") as sink:
            broker = subprocess.Popen([*java, "kafka.Kafka", str(config)], stdout=sink, stderr=sink)
        try:
            deadline = time.monotonic() + START_SECONDS
            while not _listening(port):
                if broker.poll() is not None or time.monotonic() > deadline:
                    raise NoBrokerError(f"Kafka did not start:\n{log.read_text()[-4000:]}")
                time.sleep(0.1)
            yield broker
        finally:
            broker.kill()  # Its data goes with it, so a clean shutdown would save nothing.
            broker.wait()
