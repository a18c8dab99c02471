"""Where a worker listens, and how the other workers reach it."""

import ipaddress
import socket
from dataclasses import dataclass
from functools import lru_cache

from tollwise.errors import UsageError, quoted
from tollwise.settings import HttpSettings, host_and_port


@dataclass(frozen=True, slots=True)
class Address:
    host: str
    port: int
    url: str

    @classmethod
    def of(cls, http: str, settings: HttpSettings) -> "Address":
        try:
            host, port = host_and_port(
                http if ":" in http.lstrip(":") else f"127.0.0.1:{http.lstrip(':')}"
            )
        except ValueError:
            raise UsageError(f"--http is {quoted(http)}, but should be HOST:PORT") from None
        if not is_loopback(host) and not (settings.token and settings.token.get_secret_value()):
            raise UsageError(f"--http {http} is open to other machines, so it needs http.token")
        known_as = socket.gethostname() if host in ("0.0.0.0", "::") else host
        own = f"[{known_as}]:{port}" if ":" in known_as else f"{known_as}:{port}"
        return cls(host, port, f"http://{settings.advertise or own}")


@lru_cache(maxsize=16)
def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
