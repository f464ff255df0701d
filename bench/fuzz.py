"""Fuzz one parser with atheris (pip install atheris).

python -m bench.fuzz headers|query|chunked|form|xml|policy|configuration SECONDS
"""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["s3guard", "multipart"]):
    from tests.fuzz.targets import SEEDS


def main():
    [target] = [target for target in SEEDS if target.__name__ == sys.argv[1]]
    corpus = tempfile.mkdtemp(prefix="corpus-")
    for number, seed in enumerate(SEEDS[target]):
        Path(corpus, str(number)).write_bytes(seed)
    options = [f"-max_total_time={int(sys.argv[2])}", "-timeout=10", "-max_len=4096", f"-artifact_prefix={corpus}/"]
    atheris.Setup([sys.argv[0], corpus, *options], target)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
