"""python -m manual [PAGE ...] renews the pages' outputs, written parts and pictures."""

import sys
import tempfile
from pathlib import Path

from manual.examples import with_real_output
from manual.pages import DOCS, PAGES, make_ready
from manual.pictures import BY_PAGE, small_png
from manual.reference import with_written_parts


def renew(page: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        make_ready(page, folder)
        text, _ = with_real_output(with_written_parts(page.read_text("utf-8")), folder)
        page.write_text(text, "utf-8")
        if draw := BY_PAGE.get(page.name):
            for name, picture in draw(folder).items():
                (DOCS / "pictures" / f"{name}.png").write_bytes(small_png(picture))


if __name__ == "__main__":
    for each in [Path(name) for name in sys.argv[1:]] or PAGES:
        print(each.name, flush=True)
        renew(each)
