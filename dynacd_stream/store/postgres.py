"""Connections to PostgreSQL: few, alike on any server, and ended when either machine vanishes."""

import logging
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sqlalchemy as sa

from dynacd_stream.core.errors import BusyError, MissingExtraError
from dynacd_stream.store.sql import driver

# For transactions. Locks take one more connection, and a daemon's presence another.
POOL_SIZE = 6
NOTABLE_WAIT_SECONDS, LONGEST_WAIT_SECONDS = 5.0, 120.0
_QUIET_SECONDS = 60

# Keepalives probe only an idle socket. The user timeout covers one with data in flight.
_TCP = {
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "3",
    "tcp_user_timeout": "60000",
}
CLIENT = {"connect_timeout": "10", "client_encoding": "utf8", **_TCP}
# A session is idle during a fit, and the last two decide whether values come back whole.
_SESSION = {
    "idle_session_timeout": "0",
    "idle_in_transaction_session_timeout": "0",
    "default_transaction_isolation": "read committed",
    "DateStyle": "ISO",
    "extra_float_digits": "3",
}
# By way of pg_settings, as an older server lacks some of them.
_SET = """
    SELECT set_config(name, value, false)
    FROM unnest(%s::text[], %s::text[]) AS wanted (name, value) JOIN pg_settings USING (name)
"""
_OTHER_OWNER = sa.text("""
    SELECT relowner::regrole::text, quote_ident(current_user) FROM pg_class
    WHERE oid = to_regclass('parameters') AND NOT pg_has_role(relowner, 'USAGE')
""")
_NO_PRIVILEGE, _NO_SCHEMA, _PLAIN_WARNING = "42501", "3F000", "01000"
LIMIT_EXCEEDED = "54000"
_REFUSED_OPTIONS = "unsupported startup parameter"

_log = logging.getLogger("dynacd_stream.store")


class Pool:
    """Threads take turns at a few connections. A long wait for one is logged."""

    def __init__(self, url: sa.URL, name: str) -> None:
        self._name, self._logged_at = name, -float("inf")
        self._turns, self._holders = threading.Semaphore(POOL_SIZE), set[int]()
        hosts = ",".join(url.normalized_query.get("host", ()))
        # Locks that are taken on a replica keep nobody out.
        primary = {"target_session_attrs": "read-write"} if "," in hosts else {}
        url = url.set(drivername="postgresql+psycopg", query={**CLIENT, **primary, **url.query})
        try:
            self.engine = sa.create_engine(
                url, pool_pre_ping=True, pool_size=POOL_SIZE, max_overflow=-1, hide_parameters=True
            )
        except ImportError:
            raise MissingExtraError("PostgreSQL", "postgres") from None
        sa.event.listen(self.engine, "do_connect", self._open)

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Reentrant: a thread that holds a connection and waited for a second could deadlock."""
        thread = threading.get_ident()
        if thread in self._holders:
            yield
            return
        if not self._turns.acquire(timeout=NOTABLE_WAIT_SECONDS):
            cause = f"all {POOL_SIZE} of this process's are in use"
            self._note_wait(cause)
            if not self._turns.acquire(timeout=LONGEST_WAIT_SECONDS):
                raise BusyError(f"{self._name}: no connection came free, as {cause}")
        self._holders.add(thread)
        try:
            yield
        finally:
            self._holders.discard(thread)
            self._turns.release()

    def _open(self, dialect: sa.Dialect, _record: Any, given: Any, named: dict[str, Any]) -> Any:
        """Warn if this is slow: a full pooler accepts a client but stalls its first statement."""
        cause = "the server does not answer, or a pooler in front of it has none to spare"
        alarm = threading.Timer(NOTABLE_WAIT_SECONDS, self._note_wait, [cause])
        alarm.daemon = True
        alarm.start()
        settings = _SESSION | {f"tcp_{name.removeprefix('tcp_')}": named[name] for name in _TCP}
        try:
            connection: Any = dialect.connect(*given, **named)
            try:
                connection.execute(_SET, [list(settings), list(settings.values())])
                connection.commit()
            except BaseException:
                connection.close()
                raise
        finally:
            alarm.cancel()
        return connection

    def _note_wait(self, cause: str) -> None:
        if time.monotonic() > self._logged_at + _QUIET_SECONDS:
            self._logged_at, extra = time.monotonic(), {"action": "store_waiting"}
            _log.warning("waiting for a connection to %s: %s", self._name, cause, extra=extra)


def is_misconfigured(error: BaseException) -> bool:
    """Whether someone has to change the role or the URL, so that trying again will not help."""
    return _lacks_rights(error) or _REFUSED_OPTIONS in str(error)


def remedy(url: sa.URL, error: BaseException, complaint: str) -> str | None:
    """What to do about such an error."""
    role = '"{}"'.format(url.username.replace('"', '""')) if url.username else "ROLE"
    named = re.search(r"for schema (\S+)", complaint)
    path = re.search(r"search_path=(\S+)", " ".join(url.normalized_query.get("options", ())))
    if _REFUSED_OPTIONS in complaint:
        setting = f"search_path = {path[1]}" if path else "NAME = VALUE"
        return (
            "A pooler such as PgBouncer does not pass on options. Take them out of the URL, "
            f"and run: ALTER ROLE {role} SET {setting}"
        )
    if not _lacks_rights(error):
        return None
    schema = next((found[1].partition(",")[0] for found in (named, path) if found), "public")
    if "schema" in complaint:
        return f"As the database's owner, run: GRANT USAGE, CREATE ON SCHEMA {schema} TO {role}"
    return (
        f"As the tables' owner, run: GRANT ALL ON ALL TABLES IN SCHEMA {schema} TO {role}; "
        f"GRANT ALL ON ALL SEQUENCES IN SCHEMA {schema} TO {role}"
    )


def how_to_own_the_tables(connection: sa.Connection) -> str | None:
    """None if this role owns them already. No privilege on a table stands in for owning it."""
    if (found := connection.execute(_OTHER_OWNER).first()) is None:
        return None
    owner, role = found
    return f"connect as their owner, {owner}, or have a superuser run: GRANT {owner} TO {role}"


def vacuum(connection: sa.Connection) -> bool:
    """Whether it was allowed. PostgreSQL skips another role's tables with only a warning."""
    warnings: list[str] = []

    def note(notice: Any) -> None:
        warnings.append(notice.sqlstate)

    connection.execution_options(isolation_level="AUTOCOMMIT")
    session = driver(connection)
    session.add_notice_handler(note)
    try:
        connection.exec_driver_sql("VACUUM (SKIP_LOCKED) parameters, pair_blocks")
    finally:
        session.remove_notice_handler(note)
    return _PLAIN_WARNING not in warnings


def _lacks_rights(error: BaseException) -> bool:
    return getattr(getattr(error, "orig", error), "sqlstate", None) in (_NO_PRIVILEGE, _NO_SCHEMA)
