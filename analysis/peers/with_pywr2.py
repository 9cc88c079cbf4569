"""Run the model in a folder on Pywr 2, in its own environment: python with_pywr2.py FOLDER

It prints the seconds that the model took to set up and run, once it had been read, and the total
delivered.
"""

import json
import sys
import time
from pathlib import Path

import pywr

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    schema = pywr.ModelSchema.from_json_string((folder / "model.json").read_text(encoding="utf-8"))
    model = schema.build(folder, folder)
    started = time.process_time()
    delivered = model.run("clp").network_result.aggregated_value("delivered")
    print(json.dumps({"seconds": time.process_time() - started, "delivered": delivered}))
