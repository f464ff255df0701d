"""The programs that check the files under configs/."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from s3guard.config.schema import Config
from tests.support.processes import missing

CONFIGS = Path(__file__).parents[2] / "configs"
DRAIN_TIME = Config.model_fields["drain_time"].default
SUPERVISOR_SLACK = 5  # seconds that the supervisor waits beyond drain_time


def run(tool, *arguments, **options):
    """Looks in the virtual environment first, where .ci/run puts helm and promtool."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = [shutil.which(tool, path=path) or missing(tool), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)


def succeeds(tool, *arguments, **options):
    result = run(tool, *arguments, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result
