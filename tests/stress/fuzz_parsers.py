"""Coverage-guided fuzzing of one parser. Needs atheris.

python -m tests.stress.fuzz_parsers NAME [libFuzzer's flags, such as -max_total_time=60]
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["fetcher"]):
    from fetcher.errors import AsfetchError
    from tests.support.parsers import PARSERS


def main():
    if len(sys.argv) < 2 or sys.argv[1] not in PARSERS:
        sys.exit(f"{__doc__}\nNAME is one of: {' '.join(PARSERS)}")
    parse, sample = PARSERS[sys.argv[1]]

    def run(data):
        with suppress(AsfetchError):
            parse(data)

    # libFuzzer ends the process itself, so the folder stays. It also receives any crashing input.
    folder = tempfile.mkdtemp(prefix="asfetch-fuzz-")
    Path(folder, "sample").write_bytes(sample)
    atheris.Setup([sys.argv[0], folder, f"-artifact_prefix={folder}/", "-seed=1", "-timeout=5", *sys.argv[2:]], run)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
