"""Everything that is served over HTTP, behind one guard."""

from collections.abc import Mapping
from urllib.parse import urlsplit

from fastapi import APIRouter, Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from prometheus_client.exposition import choose_encoder
from starlette.types import ASGIApp

from dynacd_stream import __version__
from dynacd_stream.core.errors import DynacdError, InputError, NotFoundError
from dynacd_stream.service import api
from dynacd_stream.service.access import MAY_READ, Address, Guard
from dynacd_stream.service.metrics import Metrics
from dynacd_stream.service.pages.routes import site_router
from dynacd_stream.service.thread_shares import ThreadShares
from dynacd_stream.service.worker import Worker
from dynacd_stream.settings import ServiceSettings


def make_app(
    workers: Mapping[str, Worker],
    metrics: Metrics,
    service: ServiceSettings,
    address: Address,
    token: str | None,
) -> ASGIApp:
    default = service.network if service.network in workers else next(iter(workers))
    # FastAPI's own documentation pages load their scripts from elsewhere.
    app = FastAPI(title="dynacd-stream", version=__version__, docs_url=None, redoc_url=None)
    app.include_router(_health(workers, metrics))
    share = [Depends(ThreadShares(list(workers), default).take)]
    app.include_router(
        api.router(workers, default, metrics, service.max_body_mb), dependencies=share
    )
    monitors = {name: worker.monitor for name, worker in workers.items()}
    public_host = urlsplit(service.public_url or "").hostname
    site = site_router(monitors, default, token, public_host)
    app.include_router(site, include_in_schema=False, dependencies=share)

    @app.exception_handler(DynacdError)
    async def refuse(_: Request, error: DynacdError) -> Response:
        if isinstance(error, InputError):
            status = 404 if isinstance(error, NotFoundError) else 422
            return JSONResponse({"detail": str(error)}, status)
        return JSONResponse({"detail": str(error)}, 503, {"Retry-After": "5"})

    @app.exception_handler(RequestValidationError)
    async def refuse_parameter(_: Request, error: RequestValidationError) -> Response:
        problem = error.errors()[0]
        if problem["type"] == "json_invalid" or tuple(problem["loc"]) == ("body",):
            advice = "the body is a JSON object, sent with Content-Type: application/json"
            return JSONResponse({"detail": advice}, 422)
        unknown = problem["type"] == "extra_forbidden"
        cause = "unknown parameter" if unknown else problem["msg"].removeprefix("Value error, ")
        return JSONResponse({"detail": f"{problem['loc'][-1]}: {cause}"}, 422)

    return Guard(app, token, address.is_loopback, public_host)


def _health(workers: Mapping[str, Worker], metrics: Metrics) -> APIRouter:
    """These need no thread and no store, so they answer however busy the daemon is."""
    router = APIRouter(tags=["operation"])

    @router.head("/healthz", include_in_schema=False)
    @router.get("/healthz", responses={503: {"description": "A loop has stalled."}})
    async def health() -> JSONResponse:
        """Whether every network's loop is making progress."""
        if any(worker.is_stalled for worker in workers.values()):
            return JSONResponse({"status": "stalled"}, 503)
        return JSONResponse({"status": "ok"})

    @router.head("/readyz", include_in_schema=False)
    @router.get("/readyz", responses={503: {"description": "Starting, or failing."}})
    async def readiness(request: Request) -> JSONResponse:
        """Whether the state is loaded, and at least one network can be used."""
        states = {worker.state for worker in workers.values()}
        if "starting" in states:
            return JSONResponse({"status": "starting"}, 503)
        errors = (w.cluster_error for w in workers.values() if w.state == "failing")
        reasons = {
            f"{e.summary}: {e.worker}" if e.worker and request.scope[MAY_READ] else e.summary
            for e in filter(None, errors)
        }
        for cause in filter(None, (worker.source_error for worker in workers.values())):
            reasons.add("the source is down" + (f": {cause}" if request.scope[MAY_READ] else ""))
        why = {"reasons": sorted(reasons)} if reasons else {}
        if states == {"failing"}:
            return JSONResponse({"status": "failing", **why}, 503)
        return JSONResponse({"status": "degraded" if "failing" in states else "ok", **why})

    @router.get("/metrics", response_class=Response)
    async def prometheus_metrics(request: Request) -> Response:
        """In Prometheus's text format."""
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(metrics.registry), media_type=content_type)

    return router
