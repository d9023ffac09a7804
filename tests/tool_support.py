"""Programs that some tests need."""

import os
import shutil

import pytest


def need(*tools):
    """In CI, a missing tool is a failure."""
    if missing := [tool for tool in tools if shutil.which(tool) is None]:
        (pytest.fail if os.environ.get("DDAE_REQUIRE_TOOLS") else pytest.skip)(f"needs {' and '.join(missing)} on PATH")
