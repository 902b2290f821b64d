import importlib
import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

SECTIONS = [
    *("accuracy", "roughness", "positions", "passes", "fusion", "alarms", "healthy_day"),
    *("wheels", "settlement", "circuits", "depot"),
    *("reading", "speed", "acquisition", "kills", "long_outage"),
]

for name in sys.argv[1:] or SECTIONS:
    print(f"\n== {name}")
    importlib.import_module(f"benchmarks.{name}").main()
