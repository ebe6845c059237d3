"""Fuzzes each parser in a process of its own, with caps on memory and on one input's time."""

import argparse
import re
import subprocess
import sys
import tempfile
from pathlib import Path

MEMORY_MB, INPUT_S = 1024, 10
FINDINGS = Path("fuzz-findings")


def fuzz(name, seconds):
    import atheris

    with atheris.instrument_imports(include=["noroshi.protocols"], enable_loader_override=False):
        from tests.fuzz.targets import TARGETS
    run, seeds = TARGETS[name]
    corpus = Path(sys.argv[-1])
    for number, seed in enumerate(seeds):
        (corpus / str(number)).write_bytes(seed)
    limits = [f"-max_total_time={seconds}", f"-rss_limit_mb={MEMORY_MB}", f"-timeout={INPUT_S}"]
    atheris.Setup([name, *limits, f"-artifact_prefix={FINDINGS}/{name}-", str(corpus)], run)
    atheris.Fuzz()


def survives(name, seconds):
    with tempfile.TemporaryDirectory() as corpus:
        command = [
            sys.executable,
            "-m",
            "tests.fuzz",
            name,
            f"--seconds={seconds}",
            "--corpus",
            corpus,
        ]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    runs = re.search(r"Done (\d+) runs", done.stderr)
    print(
        f"{name}: {runs[1]} inputs"
        if runs
        else f"{name}:\n{done.stdout[-2000:]}{done.stderr[-600:]}",
        flush=True,
    )
    return done.returncode == 0


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", help="by default, every parser and then `api`")
parser.add_argument("--seconds", type=int, default=60, help="for each parser")
parser.add_argument("--corpus", help=argparse.SUPPRESS)
options = parser.parse_args()
FINDINGS.mkdir(exist_ok=True)
if options.corpus:
    fuzz(options.names[0], options.seconds)

from tests.fuzz import api, targets  # noqa: E402  (atheris must be the first to import ours)

names = options.names or [*targets.TARGETS, "api"]
failed = [
    one for one in names if not (api.survives() if one == "api" else survives(one, options.seconds))
]
sys.exit(f"findings in: {', '.join(failed)}" if failed else 0)
