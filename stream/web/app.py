"""The web application: routes, probes, metrics and one shape for every refusal."""

from importlib.metadata import version

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.exposition import choose_encoder
from starlette.exceptions import HTTPException

from ...data.errors import StoreError, quoted
from ...data.store import Store
from ..metrics import ServiceCollector
from ..pipeline import Pipeline
from ..tally import Tally
from .guard import Guard
from .ingest import ingest_routes
from .page import page_routes
from .queries import query_routes
from .replies import STATUS, JsonResponse, RefusalError
from .schema import openapi_document


def create_app(pipeline: Pipeline, store: Store, tally: Tally, token: str | None, max_sensors: int) -> FastAPI:
    # FastAPI's own documentation pages load scripts from the internet.
    app = FastAPI(title="rampwatch", version=version("rampwatch"), docs_url=None, redoc_url=None)
    disable_created_metrics()  # type: ignore[no-untyped-call]
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(ServiceCollector(pipeline, store, tally, max_sensors))
    refusals = Counter("rampwatch_refused_requests", "Requests refused whole.", ["reason"], registry=registry)
    for reason in STATUS:
        refusals.labels(reason)
    duration = Histogram(
        "rampwatch_ingest_duration_seconds", "From a body's arrival until it is on disk.", registry=registry
    )

    def count(refusal: RefusalError) -> None:
        refusals.labels(refusal.reason).inc()

    async def refuse(request: Request, error: Exception) -> Response:
        count(refusal := _as_refusal(request, error))
        return refusal.response()

    app.add_middleware(Guard, token=token, on_refusal=count)
    for kind in (RefusalError, RequestValidationError, HTTPException, StoreError):
        app.add_exception_handler(kind, refuse)
    app.include_router(ingest_routes(pipeline, tally, duration))
    app.include_router(query_routes(pipeline.monitor, store))
    app.include_router(page_routes(pipeline.monitor, store))

    @app.get("/metrics", response_class=Response)
    def get_metrics(request: Request) -> Response:
        """Metrics for Prometheus."""
        encode, content_type = choose_encoder(request.headers.get("accept", ""))
        return Response(encode(registry), media_type=content_type)

    @app.get("/healthz")
    async def get_health() -> Response:
        """Answers as long as the process does. Needs no token."""
        return JsonResponse({"status": "ok"})

    @app.get("/readyz")
    async def get_readiness() -> Response:
        """Answers 503 while readings cannot be taken. Needs no token."""
        if trouble := pipeline.trouble:
            return RefusalError("unavailable", trouble).response()
        return JsonResponse({"status": "ready"})

    document = openapi_document(app)
    app.openapi = lambda: document  # type: ignore[method-assign]
    return app


def _as_refusal(request: Request, error: Exception) -> RefusalError:
    if isinstance(error, RefusalError):
        return error
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return RefusalError("bad_request", f"{first['loc'][-1]}: {first['msg']}")
    if isinstance(error, StoreError):
        return RefusalError("damaged", str(error))
    path = quoted(request.scope["path"])
    if isinstance(error, HTTPException) and error.status_code == STATUS["wrong_method"]:
        return RefusalError("wrong_method", f"{path} does not take {request.method}; /openapi.json lists the routes")
    return RefusalError("not_found", f"there is no route {path}; /openapi.json lists them")
