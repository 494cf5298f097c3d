"""A database's URL, as users write it and as logs may show it."""

import re
from urllib.parse import unquote

import sqlalchemy as sa

from dynacd_stream.core.errors import InputError

_ADVICE = "use sqlite:///FILE or postgresql://USER@HOST/NAME"
_AROUND_HOSTS = re.compile(r"(postgres[\w+]*://(?:[^:/?]*(?::[^@]*)?@)?)([^/?@]*)([/?].*)?", re.S)
_HOST_AND_PORT = re.compile(r"(?:\[(.+)\]|([^:]*))(?::(\d*))?")


def parse(text: str) -> sa.URL:
    if "://" not in text and "=" not in text and "@" not in text and text:
        return sa.URL.create("sqlite", database=text)
    try:
        url = _with_any_hosts(text)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError(f"the database URL is not understood: {_ADVICE}") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql")
    if url.get_backend_name() != "sqlite":
        raise InputError(f"{url.get_backend_name()} databases are not supported: {_ADVICE}")
    if url.database in (None, "", ":memory:"):
        raise InputError("SQLite needs a file here; DynACDDetector is the monitor in memory")
    return url


def shown(url: sa.URL) -> str:
    """Without the password, which may also hide in the query."""
    where = {key: value for key, value in url.query.items() if key in ("host", "port")}
    return unquote(url.set(query=where).render_as_string(hide_password=True))


def _with_any_hosts(text: str) -> sa.URL:
    """libpq allows several hosts, or a socket's folder. SQLAlchemy wants those in the query."""
    parts = _AROUND_HOSTS.fullmatch(text)
    if parts is None or not re.search("[,%]", parts[2]):
        return sa.make_url(text)
    hosts, ports = [], []
    for each in parts[2].split(","):
        if (found := _HOST_AND_PORT.fullmatch(each)) is None:
            raise ValueError("not a host and a port")
        hosts.append(unquote(found[1] or found[2]))
        ports.append(found[3] or "")
    url = sa.make_url(parts[1] + (parts[3] or ""))
    where = {"host": ",".join(hosts)} | ({"port": ",".join(ports)} if any(ports) else {})
    return url.set(query={**where, **url.query})
