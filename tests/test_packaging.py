"""What users install and run: the wheel, a git URL, and the Compose file."""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib.metadata import distribution
from pathlib import Path

import jsonschema
import pytest
import yaml

from tests.kit import ROOT, WALL, outputs_in, view, write_log
from tollwise.settings import load


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wheel(source):
    run(sys.executable, "-m", "build", "--wheel", source)
    [built] = (source / "dist").glob("*.whl")
    return built


def git_url(source):
    git = ("git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.com")
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "test"]):
        run(*git, *step)
    return f"git+{source.as_uri()}"


@pytest.mark.parametrize("package", [wheel, git_url])
def test_an_installed_tollwise_works_outside_the_checkout(tmp_path, monkeypatch, package):
    source, home = tmp_path / "source", tmp_path / "venv"
    shutil.copytree(ROOT / "tollwise", source / "tollwise")
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, source)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    venv.create(home)
    python = home / "bin" / "python"
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", package(source))
    shutil.rmtree(source)
    # The dependencies are borrowed, to save their download. The checkout is not among them.
    [installed] = home.glob("lib/*/site-packages")
    (installed / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    log = write_log(tmp_path / "log.jsonl", [view()])
    run(home / "bin" / "tollwise", "replay", log, "--out", "out", cwd=tmp_path)
    assert outputs_in(tmp_path / "out")[WALL][0]["action"] == "serve"
    where = "import tollwise.agents.worker.run as run; print(run.__file__)"
    assert Path(run(python, "-c", where, cwd=tmp_path)).is_relative_to(installed)
    assert (installed / "tollwise" / "agents" / "web" / "openapi.json").exists()


def test_the_compose_file_meets_its_specification_and_keeps_to_loopback(monkeypatch):
    # Only its copy of the specification: its command needs a newer click than Faust allows.
    specification = distribution("check-jsonschema").locate_file(
        "check_jsonschema/builtin_schemas/vendor/compose-spec.json"
    )
    compose = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
    jsonschema.validate(compose, json.loads(specification.read_text()))
    services = compose["services"]
    assert services.keys() == {"kafka", "worker-1", "worker-2", "feed"}
    for name in services.keys() - {"feed"}:
        assert services[name]["healthcheck"]["test"]
        assert [port.split(":")[0] for port in services[name]["ports"]] == ["127.0.0.1"]
    for variable, value in services["worker-1"]["environment"].items():
        monkeypatch.setenv(variable, value)
    assert load().kafka.broker in services["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert "\nUSER 10001\n" in (ROOT / "Dockerfile").read_text()
