"""The settings that decide what the monitor finds."""

from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationInfo, field_validator, model_validator

from dynacd_stream.core.alert import Kind
from dynacd_stream.core.signals import SIGNALS
from dynacd_stream.settings.times import parse_duration

_MOST_PLACES = 1000
# Three an hour would be 72 a day. A day on which summer time begins has 23 hours.
_BUDGET_OF_SHORT_PERIODS, _SHORTEST_DAY = "10/d", 23 * 3600


class _UsualBudget(int):
    """As an argument's default: it reads as 3, but leaves the budget to follow the period."""


USUAL_BUDGET: float = _UsualBudget(3)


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
    budget: int | float | str = Field(
        default=int(USUAL_BUDGET),
        description="The most high alerts in an ordinary snapshot, or in a length of time, as in "
        "10/d. That is the default for dated periods under a day.",
    )
    alert_on: tuple[str, ...] = Field(
        default=("q", "misfit", "node", "volume", "network"),
        min_length=1,
        description="Kinds or signals that may alert, with commas. q alone is the paper's score.",
    )
    # None and not (), as river cannot clone a detector that has an empty tuple for a parameter.
    alert_off: tuple[str, ...] | None = Field(
        default=None, description="Kinds or signals that never alert, whatever alert_on says."
    )
    early: bool = Field(
        default=True, description="Alert on scans, groups and bursts while a period is still open."
    )
    routine_share: float = Field(
        default=0.005,
        ge=0,
        le=1,
        description="Q alone seldom alerts while it flags more than this share of linked pairs.",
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

    def budget_for(self, period: float) -> float | str:
        """The budget in force, for snapshots that are so many seconds apart."""
        is_given = "budget" in self.model_fields_set
        return self.budget if is_given or period >= _SHORTEST_DAY else _BUDGET_OF_SHORT_PERIODS

    def places(self, period: float) -> float:
        """The same, as high alerts in one snapshot."""
        count, seconds = self.rate(period)
        return count if seconds == period else min(count * period / seconds, _MOST_PLACES)

    def rate(self, period: float) -> tuple[float, float]:
        """The same, as so many high alerts in so many seconds."""
        count, seconds = _parts_of(self.budget_for(period))
        return count, seconds or period

    @property
    def allows_signals(self) -> bool:
        """If not, only pairs alert."""
        return any(map(self.allows, SIGNALS))

    @property
    def is_plain(self) -> bool:
        """Q alerts by itself, and with none of the conditions that keep it quiet."""
        return self.alert_on in (("q",), ("q", "feed")) and self.allows("q")

    def allows(self, name: str) -> bool:
        """Whether a signal, or a pair's "q" or "misfit", may alert."""
        words = {name, SIGNALS[name].kind if name in SIGNALS else name}
        return not words.isdisjoint(self.alert_on) and words.isdisjoint(self.alert_off or ())

    @model_validator(mode="before")
    @classmethod
    def _without_the_usual_budget(cls, given: Any) -> Any:
        is_usual = isinstance(given, dict) and isinstance(given.get("budget"), _UsualBudget)
        return {name: given[name] for name in given.keys() - {"budget"}} if is_usual else given

    @field_validator("budget", mode="before")
    @classmethod
    def _count_or_rate(cls, given: Any) -> float | str:
        count, seconds = _parts_of(given)
        return str(given).replace(" ", "") if seconds else count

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


def _parts_of(budget: object) -> tuple[float, float | None]:
    """A number of alerts, and the seconds that they are for, if they are not for one snapshot."""
    number, slash, length = str(budget).replace(" ", "").partition("/")
    try:
        count = float(number)
        duration = parse_duration(f"1{length}" if length.isalpha() else length) if slash else None
    except ValueError:
        raise ValueError("give a number of alerts, such as 3, or a rate, such as 10/d") from None
    if not 0 <= count <= _MOST_PLACES:
        raise ValueError(f"must be from 0 to {_MOST_PLACES}")
    return count, duration and duration.total_seconds()
