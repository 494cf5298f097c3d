"""The settings that decide what the monitor finds."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field


class Tuning(BaseModel):
    """How one network is modelled and when it alerts."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    n_communities: Annotated[int, Field(ge=1, le=256)] | Literal["auto"] = Field(
        default="auto",
        description="Number of communities, or auto to cross-validate.",
    )
    affinity: Literal["diagonal", "full"] = Field(
        default="diagonal",
        description="Full lets one community link to another, as buyers do to sellers.",
    )
    threshold: float = Field(
        default=0.5, gt=0, lt=1, description="A pair alerts when a score crosses this."
    )
    routine_share: float = Field(
        default=0.005,
        ge=0,
        le=1,
        description="Q alone raises no alert while it flags more than this share of linked pairs.",
    )
    window: int = Field(
        default=200, ge=2, le=30_000, description="Snapshots of history that are modelled."
    )
    warmup: int = Field(default=3, ge=1, description="Leading snapshots that raise no alerts.")
    refit_every: int = Field(
        default=1,
        ge=1,
        description="Refit in full at every n-th snapshot; between, memberships are frozen.",
    )
    warm_iterations: int = Field(
        default=12, ge=1, description="The most EM iterations in a warm refit."
    )
    seed: int = Field(default=0, ge=0, description="Seed of cold starts and cross-validation.")
