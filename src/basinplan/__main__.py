import os
import sys

if __name__ == "__main__":
    # `python -m` searches the current folder first, and that may be someone else's basin.
    if sys.path[0] == os.getcwd() and not sys.flags.safe_path:  # noqa: PTH109
        del sys.path[0]

    from basinplan.cli.main import main

    main()
