"""The folder that `dynacd demo` writes into."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from dynacd_stream.core.errors import InputError

_MANIFEST = ".dynacd-demo.json"


class DemoFolder:
    """Keeps a list of the files that the demo made, so that it never replaces any other."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._made: dict[str, str | None] = {}
        if _taken(path / _MANIFEST):
            try:
                self._made = dict(json.loads((path / _MANIFEST).read_bytes())["made"])
            except (ValueError, LookupError, TypeError):
                raise _refusal(path / _MANIFEST) from None

    def check(self, names: Iterable[str]) -> None:
        """Refuse if one of these is there, and is not the demo's or was edited since."""
        for name in names:
            path = self.path / name
            if not _taken(path):
                continue
            if name not in self._made or path.is_symlink():
                raise _refusal(path)
            if self._made[name] not in (None, _digest(path.read_bytes())):
                raise _refusal(path)

    def claim(self, name: str) -> Path:
        """For the store, which changes as it is used. It is added to, and never replaced."""
        self.check([name])
        self._record({name: None})
        return self.path / name

    def write(self, texts: Mapping[str, str]) -> list[Path]:
        self.check(texts)
        paths = [self.path / name for name in texts]
        # In this order, an interruption leaves no file that the list does not vouch for.
        for path in paths:
            path.unlink(missing_ok=True)
        self._record({name: _digest(text.encode()) for name, text in texts.items()})
        for path, text in zip(paths, texts.values(), strict=True):
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(text.encode())
        return paths

    def _record(self, made: Mapping[str, str | None]) -> None:
        self._made |= made
        self.path.mkdir(parents=True, exist_ok=True)
        (self.path / _MANIFEST).write_text(json.dumps({"made": self._made}, indent=2))


def _taken(path: Path) -> bool:
    return path.exists() or path.is_symlink()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _refusal(path: Path) -> InputError:
    return InputError(
        f"{path}: the demo did not write this, so it will not replace it; "
        "name another folder, as in `dynacd demo FOLDER`"
    )
