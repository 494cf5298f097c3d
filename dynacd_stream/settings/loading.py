"""Where settings come from: flags first, then DYNACD_* variables, then a TOML file."""

import json
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from dynacd_stream.core.errors import InputError, StoreError
from dynacd_stream.settings.network import NetworkSettings
from dynacd_stream.settings.service import ServiceSettings

_PREFIX = "DYNACD_"

Model = TypeVar("Model", bound=BaseModel)


class Settings(BaseModel):
    """`networks` holds the file's `sections`, and the one that commands act on.

    `is_undecided` says that there are several sections, and that nothing chooses among them.
    """

    service: ServiceSettings
    networks: dict[str, NetworkSettings]
    sections: list[str]
    is_undecided: bool = False

    @property
    def current(self) -> NetworkSettings:
        return self.networks[self.service.network]


def load_settings(
    config: Path | None = None,
    *,
    is_stored: Callable[[ServiceSettings], bool] = lambda service: False,
    **flags: Any,
) -> Settings:
    """Flags that are None count as not given. A network's own section beats the file's top.

    A network whose name nearly matches one in the file is refused, unless `is_stored` says that
    the store holds it already. Where none is named, the file's only section is the choice.
    """
    file = _read_file(config) if config else {}
    sections = file.pop("networks", {})
    if not isinstance(sections, dict) or not all(isinstance(s, dict) for s in sections.values()):
        raise InputError(f"{config}: networks must be sections, such as [networks.mail]")
    variables, given = _read_environment(), {k: v for k, v in flags.items() if v is not None}
    origins = {name: f"{_PREFIX}{name.upper()}" for name in variables}
    origins |= {name: "--" + name.replace("_", "-") for name in given}
    overrides = _merged(variables, given)

    def split(values: Mapping[str, Any], for_service: bool) -> dict[str, Any]:
        fields = ServiceSettings.model_fields
        return {name: value for name, value in values.items() if (name in fields) == for_service}

    service = validated(ServiceSettings, split(_merged(file, overrides), True), config, origins)
    meant = _nearly_named(service.network, list(sections), str(file.get("network", "")))
    if meant and not is_stored(service):
        raise InputError(
            f"{config}: there is no network {service.network!r}; did you mean {meant!r}? "
            f"For another network, add the line [networks.{_toml_key(service.network)}]"
        )
    is_open = _is_left_open(service, file, sections, overrides, is_stored)
    if is_open and len(sections) == 1:
        service = service.model_copy(update={"network": next(iter(sections))})
    networks = {}
    for name in dict.fromkeys([*sections, service.network]):
        in_file = _merged(split(file, False), sections.get(name, {}))
        values = _merged(in_file, split(overrides, False))
        place = f"{config}, network {name!r}" if name in sections else config
        networks[name] = validated(NetworkSettings, values, place, origins)
    return Settings(
        service=service,
        networks=networks,
        sections=list(sections),
        is_undecided=is_open and len(sections) > 1,
    )


def _is_left_open(
    service: ServiceSettings,
    top: Mapping[str, Any],
    sections: Mapping[str, Any],
    overrides: Mapping[str, Any],
    is_stored: Callable[[ServiceSettings], bool],
) -> bool:
    """Whether no network is named, and neither the file nor the store has the default one."""
    if "network" in service.model_fields_set or not sections or service.network in sections:
        return False
    if any(key in top and all(key in s for s in sections.values()) for key in ("inbox", "pull")):
        return False
    try:
        return not is_stored(service)
    except StoreError:
        # A daemon waits for its database, and serves the sections whatever that holds.
        if "inbox" in overrides or "pull" in overrides:
            raise
        return True


def _nearly_named(name: str, sections: list[str], chosen_in_file: str) -> str | None:
    """The configured network of which `name` looks like a misspelling."""
    if name in sections or name == ServiceSettings.model_fields["network"].default:
        return None
    known = [each for each in (*sections, chosen_in_file) if each and each != name]
    return next((each for each in known if _is_slip(name.casefold(), each.casefold())), None)


def _is_slip(typed: str, meant: str) -> bool:
    """Whether they differ in punctuation or by one keystroke. Site-a and site-b are siblings."""
    bare = [re.sub(r"[\W_]+", "", name) for name in (typed, meant)]
    if bare[0] == bare[1]:
        return True
    numbering = [re.findall(r"\d+|(?<![^\W_])[^\W\d_](?![^\W_])", name) for name in (typed, meant)]
    if numbering[0] != numbering[1] or max(map(len, bare)) < 4:
        return False
    one, other = bare
    while one and one[0] == other[:1]:
        one, other = one[1:], other[1:]
    while one and one[-1] == other[-1:]:
        one, other = one[:-1], other[:-1]
    return max(len(one), len(other)) == 1 or (len(one) == 2 and one == other[::-1])


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name)


def validated(
    model: type[Model],
    values: Mapping[str, Any],
    place: object = None,
    origins: Mapping[str, str] | None = None,
) -> Model:
    """Refusals name the setting and where it came from, but never its maybe secret value."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problem, *others = error.errors()
    path = [str(part) for part in problem["loc"]]
    name = ".".join(path) if path[0] == "hooks" else path[0]
    cause = problem["msg"].removeprefix("Value error, ")
    for other in others:
        # A setting that takes a value or a word fails once for each.
        if other["type"] == "literal_error" and other["loc"][0] == name:
            cause += f"; or {other['ctx']['expected']}"
    if problem["type"] == "extra_forbidden":
        known = [*NetworkSettings.model_fields, *ServiceSettings.model_fields]
        close = get_close_matches(name, known, n=1)
        cause = f"unknown setting; did you mean {close[0]}?" if close else "unknown setting"
        if close == [name]:
            cause = "this setting does not belong to one network"
    origin = (origins or {}).get(name) or (f"{place}: {name}" if place else name)
    raise InputError(f"{origin}: {cause}")


def _read_file(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 text, which TOML has to be") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}") from None


def _read_environment() -> dict[str, Any]:
    """Two underscores reach into a table: DYNACD_HOOKS__PAGER__SECRET."""
    values: dict[str, Any] = {}
    known = {*NetworkSettings.model_fields, *ServiceSettings.model_fields}
    for variable, text in os.environ.items():
        path = variable.removeprefix(_PREFIX).lower().split("__")
        if variable.startswith(_PREFIX) and path[0] in known and text:
            nested: Any = text
            for key in reversed(path):
                nested = {key: nested}
            values = _merged(values, nested)
    return values


def _merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merged(merged[key], value) if both_tables else value
    return merged
