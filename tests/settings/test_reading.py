import subprocess
import sys

import pytest
from pydantic import ValidationError

from dynacd_stream.settings import ReadOptions


@pytest.mark.parametrize(
    "options",
    [
        *({"period": text} for text in ("0d", "1M", "often", "")),
        *({"timezone": name} for name in ("Mars/Base", "../x", "Europe", "")),
        *({"encoding": name} for name in ("base64", "latin-99")),
        *({"time_format": form} for form in ("%Q", "%d.%m", "%Y %Y", "%Y %Z", "%Y-%W", "")),
        {"split": ""},
        {"delimiter": "::"},
        {"min_weight": float("nan")},
        {"sauce": "a"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(ValidationError):
        ReadOptions(**options)


def test_options_load_without_the_heavy_libraries():
    script = (
        "import sys, dynacd_stream.settings.reading; print({'numpy', 'polars'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
