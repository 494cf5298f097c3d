"""The JSON API."""

import asyncio
import io
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import PurePath
from typing import Annotated, Any, BinaryIO

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import JSONResponse
from fastapi.security import HTTPBearer
from starlette.requests import ClientDisconnect

from dynacd_stream.core.errors import InputError, StoreError
from dynacd_stream.core.log import Log
from dynacd_stream.core.paths import SUCCESS, finished_by, is_marker, label_of_path
from dynacd_stream.monitor import Outcome
from dynacd_stream.monitor.labelling import labels_in_force
from dynacd_stream.readers import read
from dynacd_stream.service import api_reviews, api_schemas
from dynacd_stream.service.api_schemas import TOTAL
from dynacd_stream.service.metrics import Metrics
from dynacd_stream.service.worker import Worker
from dynacd_stream.settings import ReadOptions
from dynacd_stream.store import pairs

SILENT_CLIENT_SECONDS = 60

_PROBLEMS: dict[int | str, dict[str, Any]] = {
    status: {"model": api_schemas.Problem, "description": text}
    for status, text in {
        401: "The token is missing or wrong.",
        404: "There is no such network, alert or silence.",
        422: "The request was refused. Trying again will not help.",
        503: "The store is failing. Try again.",
    }.items()
}
_FILE_AS_BODY = {
    "requestBody": {
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}


def router(
    workers: Mapping[str, Worker], default: str, metrics: Metrics, max_body_mb: int
) -> APIRouter:
    # The guard checks the token; this only describes it.
    bearer = Depends(HTTPBearer(auto_error=False))
    routes = APIRouter(prefix="/api/v1", tags=["api"], responses=_PROBLEMS, dependencies=[bearer])
    # Posts to a network wait their turn unread, which bounds the memory that they take.
    turns = {name: asyncio.Lock() for name in workers}

    def chosen(choice: api_schemas.NetworkChoice) -> Worker:
        name = default if choice.network is None else choice.network
        if name not in workers:
            raise HTTPException(404, f"this daemon has no network named {name!r}")
        return workers[name]

    @routes.get("/networks", response_model=list[api_schemas.NetworkRow])
    async def list_networks() -> Any:
        """The networks in this daemon's settings, and what it is doing about each."""
        return [{"network": name, "state": worker.state} for name, worker in workers.items()]

    @routes.get("/status", response_model=api_schemas.Status)
    def status(query: Annotated[api_schemas.NetworkChoice, Query()]) -> Any:
        """The state of the feed, the model and the alerts."""
        return chosen(query).monitor.status()

    @routes.get("/pairs", response_model=list[api_schemas.PairRow])
    def list_pairs(query: Annotated[api_schemas.PairQuery, Query()], response: Response) -> Any:
        """The stored scores, highest first."""
        monitor = chosen(query).monitor
        of = labels_in_force(monitor.settings).of
        node = query.node and monitor.node_named(query.node)
        with monitor.reading() as (connection, network):
            response.headers[TOTAL] = str(pairs.count(connection, network.id, node))
            page = query.limit, query.offset
            return [
                row | {"source_labels": of(row["source"]), "target_labels": of(row["target"])}
                for row in pairs.listing(connection, network.id, query.by, node, *page)
            ]

    @routes.get("/nodes", response_model=list[api_schemas.NodeRow])
    def list_nodes(query: Annotated[api_schemas.Page, Query()], response: Response) -> Any:
        """As of the newest closed snapshot, highest score first."""
        monitor = chosen(query).monitor
        response.headers[TOTAL] = str(total := len(monitor.checkpoint().names))
        rows = monitor.nodes(limit=query.limit, offset=query.offset) if total else []
        table = labels_in_force(monitor.settings)
        return [row | {"labels": table.of(row["node"])} for row in rows]

    @routes.get("/explain")
    def explain(query: Annotated[api_schemas.ExplainQuery, Query()]) -> dict[str, Any]:
        """The account of a node, or of a pair."""
        monitor, node, other = chosen(query).monitor, query.node, query.other
        return asdict(monitor.explain(node) if other is None else monitor.explain(node, other))

    @routes.get("/snapshots", response_model=list[api_schemas.SnapshotRow])
    def list_snapshots(query: Annotated[api_schemas.Page, Query()], response: Response) -> Any:
        """Newest first."""
        rows = chosen(query).monitor.snapshots()[::-1]
        response.headers[TOTAL] = str(len(rows))
        return rows[query.offset :][: query.limit]

    @routes.post(
        "/snapshots",
        response_model=api_schemas.Posted,
        responses={413: {"model": api_schemas.Problem, "description": "The body is too large."}},
        openapi_extra=_FILE_AS_BODY,
    )
    async def post_snapshots(
        query: Annotated[api_schemas.Upload, Query()], request: Request
    ) -> Any:
        """Ingest the body, which is a dump in any format. The answer comes after the commit."""
        worker = chosen(query)
        network = worker.monitor.network
        _check_headers(request, max_body_mb)
        try:
            async with turns[network]:
                body = await _receive(request, max_body_mb)
                posted, refusal = await run_in_threadpool(_ingest, worker, body, query)
        except StoreError as error:
            metrics.count("errors", network, "store")
            Log(network=network).error("store_failed", str(error))
            raise
        if not refusal:
            return posted
        metrics.count("refused_dumps", network, "http")
        Log(network=network).warning("post_refused", refusal)
        return JSONResponse({"detail": refusal, **posted}, 422)

    routes.include_router(api_reviews.router(lambda choice: chosen(choice).monitor))
    return routes


def _check_headers(request: Request, max_body_mb: int) -> None:
    if request.headers.get("content-type", "").lower().startswith("multipart/"):
        raise HTTPException(415, "send the file itself as the body, as curl --data-binary does")
    _check_size(int(request.headers.get("content-length", 0)), max_body_mb)


def _check_size(size: int, max_body_mb: int) -> None:
    if size > max_body_mb * 2**20:
        raise HTTPException(413, f"the body is over max_body_mb, {max_body_mb}: compress it")


async def _receive(request: Request, max_body_mb: int) -> BinaryIO:
    body, chunks = io.BytesIO(), request.stream()
    try:
        while chunk := await asyncio.wait_for(anext(chunks, b""), SILENT_CLIENT_SECONDS):
            _check_size(body.tell() + len(chunk), max_body_mb)
            body.write(chunk)
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "the body stopped short, so nothing was stored") from None
    body.seek(0)
    return body


def _ingest(
    worker: Worker, body: BinaryIO, query: api_schemas.Upload
) -> tuple[dict[str, Any], str]:
    """What was stored, and why anything was refused."""
    given = query.model_dump(include=set(ReadOptions.model_fields), exclude_defaults=True)
    options = worker.monitor.settings.reading.model_copy(update=given)
    path, origin = PurePath(query.name or ""), query.name or "the input"
    ingestion = worker.ingestion
    if is_marker(path.name):
        named = options.label if path.name == SUCCESS else None
        finished = named or finished_by(path, options.date_order)
        return _posted(ingestion.complete([finished] if finished else []), []), ""
    try:
        with body:
            reading = read(body, options, name=query.name)
    except InputError as error:
        label = options.label or label_of_path(path, options.date_order, options.merge)
        ingestion.report_refusal(label or origin, str(error))
        return _posted([], []), str(error)
    receipt = ingestion.take(
        [replace(each, files=(query.name or "a post",)) for each in reading.snapshots],
        [f"{origin}: {note}" for note in reading.notes],
        replacing={snapshot.label for snapshot in reading.snapshots if query.replace},
    )
    refusal = "\n".join(f"{origin}: {each.error}" for each in receipt.refusals)
    if refusal:
        ingestion.report_refusal(receipt.refusals[0].snapshot, refusal)
    return _posted(receipt.outcomes, reading.notes), refusal


def _posted(outcomes: list[Outcome], notes: list[str]) -> dict[str, Any]:
    rows = [
        {name: getattr(outcome, name) for name in api_schemas.OutcomeRow.model_fields}
        | {"alerts": [alert.to_dict() for alert in outcome.alerts]}
        for outcome in outcomes
    ]
    return {"snapshots": rows, "notes": notes}
