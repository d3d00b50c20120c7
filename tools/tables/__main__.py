"""Print, as Markdown, the largest gap to each of the papers' tables: ``python tools/tables``."""

import sys
from importlib import import_module
from pathlib import Path

sys.path.append(str(Path(__file__).parents[2]))  # last, so that it shadows no installed qpricing
topics = import_module("tools.tables").topics

rows = sorted(row for topic in topics().values() for row in topic.rows())
print("| Table | Comparison | Largest gap | Allowed | Unit |\n|---|---|---|---|---|")
for name, what, gap, allowed, unit in rows:
    print(f"| {name} | {what} | {gap:.2g} | {allowed:.2g} | {unit} |")
raise SystemExit(any(not gap <= allowed for _, _, gap, allowed, _ in rows))
