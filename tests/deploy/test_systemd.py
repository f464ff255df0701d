import re
import sys
from pathlib import Path

from tests.deploy.tools import CONFIGS, DRAIN_TIME, SUPERVISOR_SLACK, succeeds

UNIT = CONFIGS / "systemd/s3guard.service"
MOST_EXPOSURE = 15  # tenths; 100 is no sandbox


def setting(name):
    return re.findall(rf"^{name}=(.*)", UNIT.read_text(), re.MULTILINE)


def calls_in(name):
    if not name.startswith("@"):
        return {name}
    lines = succeeds("systemd-analyze", "syscall-filter", name).stdout.splitlines()[1:]
    return {call for line in map(str.strip, lines) if line and not line.startswith("#") for call in calls_in(line)}


def test_systemd_accepts_the_unit(tmp_path):
    """It wants the program to exist. A misspelt setting is only a warning, so the output counts too."""
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/s3guard/bin", str(Path(sys.executable).parent)))
    result = succeeds("systemd-analyze", "verify", unit)
    assert UNIT.name not in result.stdout + result.stderr


def test_the_unit_is_little_exposed():
    succeeds("systemd-analyze", "security", "--offline=true", f"--threshold={MOST_EXPOSURE}", UNIT)


def test_the_filter_allows_what_s3guard_calls():
    allowed = set()
    for line in setting("SystemCallFilter"):
        calls = {call for name in line.lstrip("~").split() for call in calls_in(name)}
        allowed = allowed - calls if line.startswith("~") else allowed | calls
    processes = {"clone", "kill", "wait4", "setpriority", "setrlimit", "prlimit64", "sched_getaffinity"}
    sockets = {"socketpair", "accept4", "epoll_pwait", "eventfd2", "io_uring_setup", "pipe2", "splice"}
    files = {"mmap", "flock", "fcntl", "fsync", "fdatasync", "ftruncate", "chmod", "link"}
    assert (processes | sockets | files) - allowed == set()
    assert {"mount", "ptrace", "setuid", "bpf"} & allowed == set()


def test_the_supervisor_is_left_to_drain():
    assert setting("KillMode") == ["mixed"]
    assert int(*setting("TimeoutStopSec")) > DRAIN_TIME + SUPERVISOR_SLACK
