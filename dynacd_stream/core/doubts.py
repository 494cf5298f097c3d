"""Why a snapshot is, or was, held. These words are part of the stored format."""

from typing import Literal

# "rhythm" marks an applied lull or peak that the feed repeats. "stray" is a near-empty period
# before the feed began. "failed" is a snapshot that could not be applied, because of an error.
Doubt = Literal["small", "swollen", "renamed", "future", "stray", "rhythm", "failed"]
