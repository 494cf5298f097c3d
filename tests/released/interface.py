"""The public interface as plain data. To pin a release, save what this prints in samples/.

python -m tests.released.interface > tests/released/samples/interface-COMMIT.json
"""

import dataclasses
import inspect
import json
import tempfile

import click

import dynacd_stream
from dynacd_stream import Monitor
from dynacd_stream.cli import main
from dynacd_stream.service.access import Address
from dynacd_stream.service.app import make_app
from dynacd_stream.service.metrics import Metrics
from dynacd_stream.service.pages.routes import site_router
from dynacd_stream.service.worker import Worker
from dynacd_stream.settings import HookSettings, NetworkSettings, ServiceSettings
from tests.networks import snapshots


def describe():
    with tempfile.TemporaryDirectory() as folder, Monitor(f"{folder}/x.db") as monitor:
        outcome = monitor.ingest(snapshots())[-1]
        alert = monitor.alerts()[0]
        return {
            "commands": dict(_commands(main, "dynacd")),
            "routes": _routes(monitor),
            "names": {name: _members(name) for name in dynacd_stream.__all__},
            "settings": {
                model.__name__: list(model.model_fields)
                for model in (NetworkSettings, ServiceSettings, HookSettings)
            },
            "keys": {
                "alert": list(alert.to_dict()),
                "outcome": [field.name for field in dataclasses.fields(outcome)],
                "explanation": list(dataclasses.asdict(monitor.explain("n0", "n1"))),
                "pair": list(monitor.pairs()[0]),
                "snapshot": list(monitor.snapshots()[0]),
                "status": list(monitor.status()),
                "status.model": list(monitor.status()["model"]),
            },
        }


def _commands(command, path):
    flags = {
        spelling: list(getattr(parameter.type, "choices", []))
        for parameter in command.params
        if isinstance(parameter, click.Option)
        for spelling in [*parameter.opts, *parameter.secondary_opts]
    }
    positional = [p for p in command.params if isinstance(p, click.Argument)]
    yield path, {"flags": flags, "arguments": [[p.nargs, p.required] for p in positional]}
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from _commands(command.get_command(context, name), f"{path} {name}")


def _routes(monitor):
    metrics = Metrics(["default"])
    workers = {"default": Worker(monitor, metrics, None, once=True)}
    guard = make_app(workers, metrics, ServiceSettings(), Address("127.0.0.1", 0), None)
    routes = {
        f"{method.upper()} {path}": [each["name"] for each in operation.get("parameters", [])]
        for path, operations in guard._app.openapi()["paths"].items()
        for method, operation in operations.items()
    }
    pages = site_router({"default": monitor}, "default", None, None)
    return routes | {f"GET {r.path}": [] for r in pages.routes}


def _members(name):
    """Each public method's parameters. A property has none."""
    owner = getattr(dynacd_stream, name)
    members = {"bases": [base.__name__ for base in owner.__mro__]}
    for member in vars(owner):
        if member == "__init__" or not member.startswith("_"):
            value = getattr(owner, member)
            members[member] = _parameters(value) if callable(value) else {}
    return members


def _parameters(function):
    return {
        parameter.name: {
            "position": at if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else None,
            "default": None if parameter.default is parameter.empty else repr(parameter.default),
            "collects": parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL),
        }
        for at, parameter in enumerate(inspect.signature(function).parameters.values())
    }


if __name__ == "__main__":
    print(json.dumps(describe(), indent=1))
