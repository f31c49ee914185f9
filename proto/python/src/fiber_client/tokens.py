"""Makes the signed tokens that `--token-key` accepts."""

import base64
import hmac
import json
import math
import time
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from ._filter_text import to_text
from ._scalars import to_names
from .filters import Filter


def token_claims(
    *,
    where: Filter | str,
    indexes: Sequence[str] | str | None = None,
    write: bool = False,
    expires_in: timedelta | float = 3600,
) -> dict[str, Any]:
    """The claims of a token, for a library that signs with a private key.

    `where` is required, so that a variable that was not set gives no token for every point. "TRUE" gives one.
    """
    text = to_text(where._message) if isinstance(where, Filter) else where
    if not isinstance(text, str) or not text.strip():
        raise ValueError(f"where is {where!r}: give a Filter or filter text, or 'TRUE' for every point")
    if not isinstance(write, bool):
        raise TypeError(f"write is {write!r}: give True or False")
    seconds = expires_in.total_seconds() if isinstance(expires_in, timedelta) else expires_in
    if not 0 < seconds < math.inf:
        raise ValueError(f"expires_in is {expires_in!r}: give a timedelta, or seconds above 0")
    claims: dict[str, Any] = {"exp": math.ceil(time.time() + seconds), "write": write}
    # A token with any filter is told less about the index.
    if text != "TRUE" or isinstance(where, Filter):
        claims["where"] = text
    if indexes is not None:
        claims["indexes"] = to_names(indexes, "an index's name")
    return claims


def _encoded(part: bytes) -> bytes:
    return base64.urlsafe_b64encode(part).rstrip(b"=")


def sign_token(
    secret: str | bytes,
    *,
    where: Filter | str,
    indexes: Sequence[str] | str | None = None,
    write: bool = False,
    expires_in: timedelta | float = 3600,
) -> str:
    """A token that sees only the points `where`. `secret` is the content of the programs' `--token-key` file."""
    key = secret.encode() if isinstance(secret, str) else secret
    try:
        # As the programs read the file.
        key = key.decode().strip().encode()
    except UnicodeDecodeError:
        pass
    if key.startswith(b"-----BEGIN"):
        raise ValueError("this is a key in PEM, and no secret: sign token_claims(...) with a library such as PyJWT")
    if len(key) < 16:
        raise ValueError(f"the secret has {len(key)} bytes: make one with `openssl rand -hex 32`")
    claims = token_claims(where=where, indexes=indexes, write=write, expires_in=expires_in)
    signed = b".".join(_encoded(json.dumps(part).encode()) for part in ({"alg": "HS256", "typ": "JWT"}, claims))
    return (signed + b"." + _encoded(hmac.digest(key, signed, "sha256"))).decode()
