"""The estimator's parameters, checked."""

import secrets
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from dynacd_stream.core.errors import InputError

Model = TypeVar("Model", bound=BaseModel)
Seed = int | np.random.RandomState | np.random.Generator | None


class EstimatorSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    n_communities: Annotated[int, Field(ge=1, le=256)] | Literal["auto"]
    affinity: Literal["diagonal", "full"]
    directed: bool | None
    mu: float | None = Field(ge=0, lt=1)
    pi: float | None = Field(ge=0)
    phi: float | None = Field(gt=0, le=1)
    ell: float | None = Field(ge=0)
    paper: bool
    n_init: int = Field(ge=1)
    max_iter: int = Field(ge=1)
    tolerance: float = Field(ge=0)
    random_state: int | None = Field(ge=0)


def seed_from(given: Any) -> Any:
    """None and NumPy's generators give a new seed each time. Anything else is left as it is."""
    if isinstance(given, np.random.RandomState | np.random.Generator):
        return int.from_bytes(given.bytes(7))
    return secrets.randbits(56) if given is None else given


def checked(model: type[Model], values: dict[str, Any]) -> Model:
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in values.items()}
    try:
        return model(**plain)
    except ValidationError as error:
        problems = error.errors()
    name = str(problems[0]["loc"][0])
    if name not in model.model_fields:
        raise InputError(f"there is no option {name!r}")
    causes = [
        each["msg"].removeprefix("Value error, ").replace("Input", "it", 1)
        for each in problems
        if each["loc"][0] == name
    ]
    raise InputError(f"{name} cannot be {values.get(name)!r}: {', or '.join(causes)}")
