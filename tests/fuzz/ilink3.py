"""Fuzz the iLink 3 framer, and the readers behind it. Needs `pip install atheris`.

python -m tests.fuzz.ilink3 CORPUS_FOLDER -max_total_time=600
"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["gateway.ilink3"]):
    from tests.ilink3 import fuzzing

if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(fuzzing.SEEDS):
        (corpus / f"seed-{index}").write_bytes(seed)
    atheris.Setup([*sys.argv, "-max_len=2000"], fuzzing.check)
    atheris.Fuzz()
