"""The certificate authorities that hooks trust."""

import os
import ssl
from functools import cache

from dynacd_stream.hooks.destination import DeliveryError


def private_authorities() -> ssl.SSLContext | None:
    """Those that the environment names, if it does."""
    file, folder = (os.environ.get(name) or None for name in ("SSL_CERT_FILE", "SSL_CERT_DIR"))
    return _loaded(file, folder) if file or folder else None


@cache
def _loaded(file: str | None, folder: str | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=file, capath=folder)
    except OSError as error:
        cause = "it holds no certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise DeliveryError(f"SSL_CERT_FILE cannot be used: {cause}") from None
