"""Fuzz the framer, and a logged-on engine behind it. Needs `pip install atheris`.

python -m tests.fuzz.framer CORPUS_FOLDER -max_total_time=600
"""

import sys
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["gateway.fix"]):
    from tests.fix.session import fuzzing

TAGS = [
    7,
    8,
    9,
    10,
    16,
    34,
    35,
    36,
    43,
    45,
    49,
    50,
    52,
    89,
    93,
    95,
    96,
    108,
    112,
    122,
    354,
    355,
    554,
    789,
    1128,
]
WORDS = [
    *[f"|{tag}=" for tag in TAGS],
    "|43=Y|122=NOW",
    "|123=Y",
    "|141=Y",
    "8=FIX",
    r"\x0an35=",
    r"\x0ah35=",
]

if __name__ == "__main__":
    corpus = Path(sys.argv[1])
    corpus.mkdir(parents=True, exist_ok=True)
    for index, seed in enumerate(fuzzing.SEEDS):
        (corpus / f"seed-{index}").write_bytes(seed)
    words = corpus / "words"
    words.write_text("".join(f'"{word}"\n' for word in WORDS))
    atheris.Setup([*sys.argv, f"-dict={words}", "-max_len=400", "-len_control=0"], fuzzing.check)
    atheris.Fuzz()
