"""The process of one measurement: a pickled job on standard input, JSON to the named file."""

import json
import pickle
import sys
from pathlib import Path

if __name__ == "__main__":
    job, arguments = pickle.load(sys.stdin.buffer)
    reply = json.dumps(job(*arguments), default=lambda numpy_value: numpy_value.tolist())
    Path(sys.argv[1]).write_text(reply)
