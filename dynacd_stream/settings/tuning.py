"""The settings that decide what the monitor finds."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator

from dynacd_stream.core.alert import Kind
from dynacd_stream.core.signals import SIGNALS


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
    budget: float = Field(
        default=3, ge=0, le=1000, description="Alerts of high priority in an ordinary snapshot."
    )
    alert_on: tuple[str, ...] = Field(
        default=("q", "misfit", "node", "volume"),
        min_length=1,
        description="Kinds or signals that may alert, with commas. q alone is the paper's score.",
    )
    # None and not (), as river cannot clone a detector that has an empty tuple for a parameter.
    alert_off: tuple[str, ...] | None = Field(
        default=None, description="Kinds or signals that never alert, whatever alert_on says."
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

    @property
    def is_plain(self) -> bool:
        """Q alerts by itself, and with none of the conditions that keep it quiet."""
        return self.alert_on in (("q",), ("q", "feed")) and self.allows("q")

    def allows(self, name: str) -> bool:
        """Whether a signal, or a pair's "q" or "misfit", may alert."""
        own = {name, SIGNALS[name].kind} if name in SIGNALS else {name}
        return not own.isdisjoint(self.alert_on) and own.isdisjoint(self.alert_off or ())

    @field_validator("alert_on", "alert_off", mode="before")
    @classmethod
    def _kinds_and_signals(cls, given: Any, info: ValidationInfo) -> Any:
        listed = [given] if isinstance(given, str) else given
        if not isinstance(listed, list | tuple | set | frozenset):
            return given
        words = {word.strip().lower() for each in listed for word in str(each).split(",")} - {""}
        known = [*get_args(Kind), *SIGNALS]
        if unknown := sorted(words - set(known)):
            raise ValueError(
                f"{unknown[0]!r} is no kind of alert or signal: use {', '.join(known)}"
            )
        if info.field_name == "alert_off" and "feed" in words:
            raise ValueError("feed alerts cannot be turned off")
        chosen = tuple(word for word in known if word in words)
        return chosen if info.field_name == "alert_on" else chosen or None
