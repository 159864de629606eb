"""scripts/paper [PATTERN ... | --write]

Makes the runs that are missing in paper.hedin, and writes docs/paper.md with its figures. With patterns such as 'BN/*'
it only makes those runs, so several terminals can divide the work. --write makes none: it updates the page from the
runs that have finished, and keeps the recorded numbers of the others.
"""

import fnmatch
import json
import sys
from functools import partial

from validation.paper import figures, page, results
from validation.paper.runs import PROMISED, ROOT, all_runs

FOLDER = ROOT / "paper.hedin"


def make(patterns: list[str]) -> None:
    tasks = {run.name: partial(results.make, run) for run in all_runs()}
    tasks |= {f"{crystal}/converge": partial(results.make_study, crystal) for crystal in PROMISED}
    for pattern in patterns:
        if not fnmatch.filter(tasks, pattern):
            sys.exit(f"{__doc__}\nNo run matches '{pattern}'. There are: {', '.join(tasks)}.")
    for name in (name for pattern in patterns for name in fnmatch.filter(tasks, pattern)):
        tasks[name](FOLDER)


def write() -> None:
    found = {run.name: results.numbers_of(run, FOLDER) for run in all_runs()}
    found |= {f"{crystal}/converge": results.study_of(crystal, FOLDER) for crystal in PROMISED}
    recorded = page.recorded()
    numbers = {name: row or recorded.get(name) for name, row in found.items()}
    rows = ",\n".join(f" {json.dumps(name)}: {json.dumps(row)}" for name, row in numbers.items() if row)
    page.NUMBERS.write_text(f"{{\n{rows}\n}}\n", encoding="utf-8")
    figures.draw_all(FOLDER, ROOT / "docs" / "figures")
    if missing := [name for name, row in numbers.items() if not row]:
        sys.exit(f"The page needs these runs too: {' '.join(missing)}")
    page.PAGE.write_text(page.page(), encoding="utf-8")
    print(f"Wrote {page.PAGE}")


if __name__ == "__main__":
    words = sys.argv[1:]
    if words != ["--write"]:
        make(words or ["*"])
    if words in ([], ["--write"]):
        write()
