"""The part of the JSON API that lists alerts, and acts on them."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response

from dynacd_stream.monitor import Monitor
from dynacd_stream.monitor.labelling import labelled, labels_in_force
from dynacd_stream.monitor.lessons import learned
from dynacd_stream.monitor.reviewing import reviewing
from dynacd_stream.monitor.searching import Search, find_alerts
from dynacd_stream.service import api_schemas
from dynacd_stream.service.api_schemas import TOTAL, NetworkChoice
from dynacd_stream.store import alerts, reviews, silences
from dynacd_stream.store.silences import Silence

Chosen = Annotated[NetworkChoice, Query()]
_UNSIGNED, _FOR_EVER = api_schemas.Signed(), api_schemas.Term()


def router(chosen: Callable[[NetworkChoice], Monitor]) -> APIRouter:
    routes = APIRouter()
    one: dict[str, Any] = {"response_model": api_schemas.ReviewedAlert}

    @routes.get("/alerts", response_model=list[api_schemas.AlertRow])
    def list_alerts(query: Annotated[api_schemas.AlertQuery, Query()], response: Response) -> Any:
        """Newest first, or by score. `priority=high&review=pending` is the queue."""
        monitor, wanted = chosen(query), Search.of(query.model_dump())
        table = labels_in_force(monitor.settings)
        with monitor.reading() as (connection, network):
            total, found = find_alerts(
                connection, network, wanted, table, limit=query.limit, offset=query.offset
            )
            response.headers[TOTAL] = str(total)
            return [alert.to_dict() for alert in found]

    @routes.get("/alerts/{id}", **one)
    def get_alert(id: str, query: Chosen) -> Any:
        """With what people did with it. The start of its id is enough."""
        monitor = chosen(query)
        with monitor.reading() as (connection, network):
            alert = labelled(alerts.get(connection, network, id), labels_in_force(monitor.settings))
            trail = reviews.of_alerts(connection, [alert.id])[alert.id]
        return alert.to_dict() | {"reviews": [review._asdict() for review in trail]}

    @routes.post("/alerts/{id}/ack", **one)
    def acknowledge(id: str, query: Chosen, body: api_schemas.Signed = _UNSIGNED) -> Any:
        """As `dynacd alerts ack`. The body is optional."""
        with reviewing(chosen(query), body.author, body.comment) as reviewer:
            reviewer.acknowledge([id])
        return get_alert(id, query)

    @routes.post("/alerts/{id}/verdict", **one)
    def mark(id: str, query: Chosen, body: api_schemas.Marked) -> Any:
        """Mark it as real or false, which acknowledges it too."""
        with reviewing(chosen(query), body.author, body.comment) as reviewer:
            reviewer.mark([id], body.verdict)
        return get_alert(id, query)

    @routes.post("/alerts/{id}/reopen", **one)
    def reopen(id: str, query: Chosen, body: api_schemas.Signed = _UNSIGNED) -> Any:
        """Withdraw its verdict or acknowledgement, and what that has taught."""
        with reviewing(chosen(query), body.author, body.comment) as reviewer:
            reviewer.reopen([id])
        return get_alert(id, query)

    @routes.post("/alerts/{id}/comment", **one)
    def comment(id: str, query: Chosen, body: api_schemas.Signed) -> Any:
        """It stays in the queue."""
        with reviewing(chosen(query), body.author, body.comment) as reviewer:
            reviewer.remark(id)
        return get_alert(id, query)

    @routes.post("/alerts/{id}/silence", **one)
    def silence_alert(id: str, query: Chosen, body: api_schemas.Term = _FOR_EVER) -> Any:
        """Silence its node or its pair."""
        with reviewing(chosen(query), body.author, body.comment) as reviewer:
            reviewer.silence_alert(id, body.duration)
        return get_alert(id, query)

    @routes.get("/verdicts", response_model=list[api_schemas.VerdictRow])
    def list_verdicts(query: Annotated[api_schemas.Page, Query()], response: Response) -> Any:
        """Each marked alert with its latest verdict, the newest first."""
        with chosen(query).reading() as (connection, network):
            rows = list(reviews.verdicts(connection, network))
        response.headers[TOTAL] = str(len(rows))
        return rows[query.offset :][: query.limit]

    @routes.get("/learned", response_model=list[api_schemas.LessonRow])
    def list_lessons(query: Annotated[api_schemas.Page, Query()], response: Response) -> Any:
        """What verdicts have taught, as `dynacd alerts learned` lists it."""
        with chosen(query).reading() as (connection, network):
            rows = learned(connection, network).rows()
        response.headers[TOTAL] = str(len(rows))
        return rows[query.offset :][: query.limit]

    @routes.get("/silences", response_model=list[api_schemas.SilenceRow])
    def list_silences(query: Chosen) -> Any:
        """Those in force."""
        with chosen(query).reading() as (connection, network):
            return [s._asdict() for s in silences.active(connection, network.id, datetime.now(UTC))]

    @routes.post("/silences", response_model=api_schemas.SilenceRow)
    def add_silence(query: Chosen, body: api_schemas.NewSilence) -> Any:
        """It replaces a silence of the same nodes."""
        with reviewing(chosen(query), body.author, body.comment) as reviewer:
            return reviewer.silence(_silence(body), body.duration)[0]._asdict()

    @routes.delete("/silences", status_code=204)
    def end_silence(query: Annotated[api_schemas.SilenceQuery, Query()]) -> None:
        """The alerts under it that are not over fire, and are sent."""
        with reviewing(chosen(query), _UNSIGNED.author) as reviewer:
            reviewer.unsilence(_silence(query))

    return routes


def _silence(subject: api_schemas.Subject) -> Silence:
    return Silence(subject.node, subject.other_node, is_pattern=subject.is_pattern)
