"""Settings: flags, then `TOLLWISE_<SECTION>__<KEY>`, then a TOML file, then these defaults."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from tollwise.errors import InputError, UsageError, quoted, suggestion

_PREFIX = "TOLLWISE_"
_ADDRESS = re.compile(r"(\[[0-9A-Fa-f:]+\]|[\w.-]+):(\d{1,5})", re.ASCII)


def host_and_port(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address)
    if match is None or not 0 < int(match[2]) < 65536:
        raise ValueError("should be HOST:PORT")
    return match[1].strip("[]"), int(match[2])


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class KafkaSettings(_Section):
    broker: str = "127.0.0.1:9092"
    app_id: str = Field(default="tollwise", pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$")
    partitions: int = Field(default=12, ge=1, le=10_000)
    replication: int | None = Field(default=None, ge=1, le=100)
    connect_timeout_seconds: float = Field(default=10, gt=0, le=3600)
    security_protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    sasl_username: str | None = None
    sasl_password: SecretStr | None = None
    ssl_cafile: Path | None = None
    ssl_certfile: Path | None = None
    ssl_keyfile: Path | None = None
    ssl_password: SecretStr | None = None

    @property
    def servers(self) -> list[str]:
        return self.broker.split(",")

    @field_validator("broker")
    @classmethod
    def _addresses(cls, broker: str) -> str:
        addresses = [address.strip() for address in broker.split(",")]
        for address in addresses:
            host_and_port(address)
        return ",".join(addresses)


_TopicName = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{1,149}$")]
_TopicPrefix = Annotated[str, Field(pattern=r"^[A-Za-z0-9._-]{0,50}$")]


class TopicSettings(_Section):
    prefix: _TopicPrefix = ""
    output_prefix: _TopicPrefix = ""
    repartition: bool = False
    page_views: _TopicName = "page-views"
    impressions: _TopicName = "impressions"
    clicks: _TopicName = "clicks"
    paywall_decisions: _TopicName = "paywall-decisions"
    ad_timing_decisions: _TopicName = "ad-timing-decisions"
    belief_updates: _TopicName = "belief-updates"
    dead_letters: _TopicName = "dead-letters"


class WorkerSettings(_Section):
    exactly_once: bool = False
    commit_interval_ms: int | None = Field(default=None, ge=10, le=30_000)
    session_timeout_seconds: float = Field(default=20, ge=6, le=300)
    store: Literal["memory", "rocksdb"] = "memory"
    log_format: Literal["text", "json"] = "text"


class HttpSettings(_Section):
    token: SecretStr | None = None
    advertise: str | None = None
    deadline_ms: int = Field(default=250, ge=1, le=60_000)
    fallback: Literal["serve", "wall"] = "serve"

    @field_validator("advertise")
    @classmethod
    def _address(cls, advertise: str | None) -> str | None:
        if advertise is not None:
            host_and_port(advertise)
        return advertise


class StreamSettings(_Section):
    dedupe_ids: int = Field(default=32, ge=0, le=10_000)
    reader_ttl_days: float = Field(default=45, gt=0, le=36_500)


class PaywallSettings(_Section):
    policy: Literal["index", "fixed"] = "index"
    free_articles: int = Field(default=5, ge=0)
    max_articles: int = Field(default=10, ge=0)
    session_gap_minutes: float = Field(default=30, gt=0, le=1e7)
    horizon: int = Field(default=4, ge=1, le=20)
    count_exits: bool = False


class TimingSettings(_Section):
    estimator: Literal["bayes", "fixed"] = "bayes"
    decay_per_hour: float = Field(default=0.3, ge=1e-6, le=1e6)
    click_window_minutes: float = Field(default=10, ge=0, le=1e7)
    opportunities_per_hour: float = Field(default=3, ge=1e-6, le=1e6)
    threshold: float | None = Field(default=None, ge=1e-6, le=1e9)
    response_scale: float = Field(default=0.1, gt=0, lt=1)
    response_rate: float = Field(default=1, ge=0.01, le=100)


class SelectionSettings(_Section):
    period_minutes: int = Field(default=60, ge=1, le=1e6)
    window_periods: int = Field(default=168, ge=1, le=10_000)


class Settings(BaseSettings):
    """Every setting, by section. docs/settings.md says what each means."""

    model_config = SettingsConfigDict(
        env_prefix=_PREFIX, env_nested_delimiter="__", env_ignore_empty=True, frozen=True
    )

    kafka: KafkaSettings = KafkaSettings()
    topics: TopicSettings = TopicSettings()
    worker: WorkerSettings = WorkerSettings()
    http: HttpSettings = HttpSettings()
    stream: StreamSettings = StreamSettings()
    paywall: PaywallSettings = PaywallSettings()
    timing: TimingSettings = TimingSettings()
    selection: SelectionSettings = SelectionSettings()

    def changed(self, changes: Mapping[str, object]) -> "Settings":
        """A copy with `changes`, whose keys read `section.key`."""
        return _validated({**_flat(self.model_dump()), **changes}, {})


def keys() -> list[str]:
    return list(_flat(Settings.model_construct().model_dump()))


def load(config: Path | None = None, flags: Mapping[str, object] | None = None) -> Settings:
    """The settings in force. The keys of `flags` read `section.key`."""
    values: dict[str, object] = {}
    places: dict[str, str] = {}
    for key, value in _from_file(config).items():
        values[key], places[key] = value, f"{config}: "
    for key, value in _from_environment().items():
        values[key], places[key] = value, f"{_variable(key)}: "
    for key, value in (flags or {}).items():
        values[key], places[key] = value, ""
    return _validated(values, places)


def _variable(key: str) -> str:
    return _PREFIX + key.upper().replace(".", "__")


def _flat(sections: Mapping[str, Any]) -> dict[str, object]:
    flat: dict[str, object] = {}
    for name, section in sections.items():
        if isinstance(section, dict):
            flat.update({f"{name}.{key}": value for key, value in section.items()})
        else:
            flat[name] = section
    return flat


def _from_file(config: Path | None) -> dict[str, object]:
    if config is None:
        return {}
    try:
        raw = config.read_bytes()
        encoding = "utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return _flat(tomllib.loads(raw.decode(encoding)))
    except OSError as error:
        raise InputError(f"{config}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise UsageError(f"{config}: byte {error.start} is not UTF-8; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{config}: not valid TOML: {error}") from None


def _from_environment() -> dict[str, object]:
    known = [_variable(key) for key in keys()]
    one_underscore = {name.replace("__", "_") for name in known}
    for name in map(str.upper, os.environ):
        # Others, such as TOLLWISE_DATA or what Kubernetes sets for a service, are no settings.
        meant = name in one_underscore or (name.startswith(_PREFIX) and "__" in name)
        if meant and name not in known:
            raise UsageError(f"{name} is not a setting; {suggestion(name, known)}")
    try:
        return _flat(EnvSettingsSource(Settings)())
    except SettingsError as error:
        raise UsageError(f"environment: {error}; use {_PREFIX}<SECTION>__<KEY>") from None


def _validated(values: Mapping[str, object], places: Mapping[str, str]) -> Settings:
    known = keys()
    by_section: dict[str, dict[str, object]] = {name: {} for name in Settings.model_fields}
    for key, value in values.items():
        if key not in known:
            hint = suggestion(key, known)
            raise UsageError(f"{places.get(key, '')}{quoted(key)} is not a setting; {hint}")
        name, _, field = key.partition(".")
        by_section[name][field] = value
    sections = {}
    for name, fields in by_section.items():
        try:
            sections[name] = type(Settings.model_fields[name].default)(**fields)
        except ValidationError as error:
            fault = error.errors()[0]
            key = f"{name}.{fault['loc'][0]}"
            cause = re.sub(r"^(Input|String|Value error,) ", "", fault["msg"])
            secret = key.endswith(("password", "token")) or "@" in str(values[key])
            shown = "set" if secret else quoted(values[key])
            raise UsageError(f"{places.get(key, '')}{key} is {shown}, but {cause}") from None
    return Settings.model_construct(**sections)
