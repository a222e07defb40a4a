"""Process two stations' files, repeated to a length: long_record LOCAL REMOTE DAYS [MEMORY]"""

import sys

import mtfast
from benchmarks.records import lengthened

local, remote, days, *memory = sys.argv[1:]
settings = {"memory": float(memory[0])} if memory else {}
stations = [lengthened(mtfast.read(path), float(days)) for path in (local, remote)]
mtfast.process(stations[0], remote=stations[1], workers=2, **settings)
