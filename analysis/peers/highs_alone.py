"""The floor: HiGHS with its default settings on the segment program, given as a file."""

import json
import sys
import time

import highspy

if __name__ == "__main__":
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(sys.argv[1])
    started = time.perf_counter()
    highs.run()
    seconds = time.perf_counter() - started
    print(json.dumps({"objective": highs.getObjectiveValue(), "solver_seconds": seconds}))
