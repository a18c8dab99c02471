"""Every command against listeners that need TLS and SASL."""

import shutil
import subprocess
import time

import pytest
from kafka.net.transport import KafkaSSLTransport

from devkafka import java
from devkafka.site import Site
from tests.kit import WALL, assert_one_line, no_broker, view, write_log
from tollwise.errors import InputError
from tollwise.settings import load
from tollwise.streams.broker import admin

USER, PASSWORD = "tollwise", "pass-7f3a9c"


@pytest.fixture(scope="module")
def guarded(own_brokers, tmp_path_factory):
    """The settings that reach each guarded listener, and the open one that tests look through."""
    if not shutil.which("openssl"):
        no_broker("install openssl for the tests of TLS")
    folder = tmp_path_factory.mktemp("tls")
    key, certificate, both = folder / "key.pem", folder / "cert.pem", folder / "both.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -days 2 -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *names], check=True, capture_output=True)
    both.write_text(key.read_text() + certificate.read_text())

    plain, sasl, mutual = java.free_port(), java.free_port(), java.free_port()
    module = "org.apache.kafka.common.security.{}LoginModule required {};"
    scram = module.format("scram.Scram", "")
    properties = {
        "listener.security.protocol.map": "CONTROLLER:PLAINTEXT,"
        + ",".join(f"{name}:{name}" for name in ("PLAINTEXT", "SSL", "SASL_SSL")),
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": both,
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": certificate,
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": module.format(
            "plain.Plain", f'user_{USER}="{PASSWORD}"'
        ),
        "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": scram,
    }
    users = [f"--add-scram=SCRAM-SHA-{n}=[name={USER},password={PASSWORD}]" for n in (256, 512)]
    listeners = [f"SASL_SSL://127.0.0.1:{sasl}", f"SSL://127.0.0.1:{mutual}"]
    with java.cluster([plain], listeners, properties, users) as [broker]:
        by_password = {
            "kafka.broker": f"127.0.0.1:{sasl}",
            "kafka.security_protocol": "SASL_SSL",
            "kafka.ssl_cafile": certificate,
            "kafka.sasl_username": USER,
            "kafka.sasl_password": PASSWORD,
        }
        ways = {
            mechanism: {**by_password, "kafka.sasl_mechanism": mechanism}
            for mechanism in ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
        }
        ways["client certificate"] = {
            "kafka.broker": f"127.0.0.1:{mutual}",
            "kafka.security_protocol": "SSL",
            "kafka.ssl_cafile": certificate,
            "kafka.ssl_certfile": certificate,
            "kafka.ssl_keyfile": key,
        }
        yield broker.address, ways


@pytest.mark.parametrize("way", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "client certificate"])
def test_commands_work_through_a_guarded_listener(guarded, tmp_path, way):
    address, ways = guarded
    with Site(address, tmp_path, {**ways[way], "kafka.partitions": 1}) as site:
        runs = [site.run("publish", write_log(tmp_path / "log.jsonl", [view()]))]
        worker = site.worker()
        site.drain()
        assert len(site.read(WALL)) == 1
        # They share one way to connect, so one mechanism is enough for the rest.
        if way == "SCRAM-SHA-512":
            runs.append(site.run("tail", WALL, "--from-start", "--idle", 2))
            assert '"action":"serve"' in runs[-1].stdout
            runs.append(site.run("replay", "--topics", "--out", tmp_path / "out"))
            runs += [site.run("doctor"), site.run("resend"), site.run("forget", "u")]
        assert PASSWORD not in worker.log + "".join(run.stdout + run.stderr for run in runs)


@pytest.mark.parametrize(
    ("command", "change", "cause"),
    [
        ("worker", {"kafka.sasl_password": "wrong-1b2c"}, "user name or password"),
        (
            "doctor",
            {"kafka.sasl_password": "wrong-1b2c", "kafka.sasl_mechanism": "SCRAM-SHA-256"},
            "user name or password",
        ),
        ("doctor", {"kafka.ssl_cafile": ""}, "certificate verify failed"),
        ("doctor", {"kafka.security_protocol": "PLAINTEXT"}, "kafka.security_protocol"),
    ],
)
def test_a_refusal_is_one_line_with_no_secret(guarded, tmp_path, command, change, cause):
    address, ways = guarded
    settings = {**ways["PLAIN"], "kafka.connect_timeout_seconds": 2, **change}
    done = Site(address, tmp_path, settings).run(command, check=False)
    assert_one_line(done, 1, cause)
    assert PASSWORD not in done.stderr
    assert "wrong-1b2c" not in done.stderr


def test_a_refusal_that_is_read_together_with_the_hang_up_is_still_named(guarded, monkeypatch):
    def late(transport, read=KafkaSSLTransport._sock_recv):
        time.sleep(0.1)
        return read(transport)

    monkeypatch.setattr(KafkaSSLTransport, "_sock_recv", late)
    wrong = {"kafka.connect_timeout_seconds": 3, "kafka.sasl_password": "wrong-1b2c"}
    kafka = load(flags=guarded[1]["PLAIN"] | wrong).kafka
    with pytest.raises(InputError, match="user name or password"), admin(kafka):
        pass
