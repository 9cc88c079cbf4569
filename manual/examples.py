"""Running a page's examples as a reader would, and keeping what they print."""

import os
import re
import subprocess
import sys
from pathlib import Path

# A block under a line that is only a `file name` is that file. "add to" appends to it.
_BLOCK = re.compile(r"(?:^(Add to )?`([^`\n]+)`:?\n)?^```(\w+)\n(.*?)^```", re.M | re.S)
# Installing, the studies and this tool itself are run by .ci/run and by other tests.
_RUN_ELSEWHERE = re.compile(r"\.venv|pip install|-m (analysis|manual|mkdocs)")
_CUT = "..."


def with_real_output(page: str, folder: Path) -> tuple[str, int]:
    """The page with each `output` block renewed, and the number of commands that were run.

    Such a block holds what the command before it printed. If it ends with "...", it keeps only
    as many paragraphs as it has now.
    """
    printed, ran = "", 0

    def follow(block: re.Match[str]) -> str:
        nonlocal printed, ran
        appends, file, language, text = block.groups()
        if file:
            with (folder / file).open("a" if appends else "w", encoding="utf-8") as stream:
                stream.write(text)
        elif language == "sh":
            for line in text.splitlines():
                if line.strip() and not _RUN_ELSEWHERE.search(line):
                    printed, ran = _printed_by(["bash", "-ec", line], folder), ran + 1
        elif language == "python" and text.startswith("import"):
            printed, ran = _printed_by([sys.executable, "-c", text], folder), ran + 1
        elif language == "output":
            return f"```output\n{_cut_like(printed, text)}\n```"
        return block[0]

    return _BLOCK.sub(follow, page), ran


def _printed_by(command: list[str], folder: Path) -> str:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command[-1]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout.strip("\n")


def _cut_like(printed: str, shown: str) -> str:
    *paragraphs, last = shown.strip().split("\n\n")
    if last != _CUT:
        return printed
    return "\n\n".join([*printed.split("\n\n")[: len(paragraphs)], _CUT])
