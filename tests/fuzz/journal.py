"""Fuzz the journal's readers. Needs `pip install atheris`.

python -m tests.fuzz.journal CORPUS_FOLDER -max_total_time=600
"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["gateway.journal"]):
    from tests.journal import fuzzing

if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(fuzzing.seeds()):
        (corpus / f"seed-{index}").write_bytes(seed)
    atheris.Setup(sys.argv, fuzzing.check)
    atheris.Fuzz()
