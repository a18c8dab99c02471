"""The first byte of every private record is its format's version."""

from tollwise.errors import InputError


def versioned(version: int, body: bytes) -> bytes:
    return bytes((version,)) + body


def body_of(raw: bytes, version: int, what: str) -> bytes:
    """What follows the version, which must be the one that this release writes."""
    if not raw or raw[0] != version:
        raise InputError(
            f"{what} has format {raw[0] if raw else 'none'}, and this Tollwise reads {version}; "
            "a newer release or another program wrote it"
        )
    return raw[1:]
