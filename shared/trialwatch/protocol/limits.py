"""Input beyond these sizes is refused before any work is done on it."""

MEGABYTE = 1024 * 1024

EVENTS_PER_REQUEST = 10_000
REQUEST_BYTES = 16 * MEGABYTE
PROTOCOL_BYTES = 1 * MEGABYTE
FILE_BYTES = 200 * MEGABYTE
# An import is read and planned in memory.
IMPORTED_ROWS = 1_000_000
IMPORTED_VALUES = 5_000_000
NESTING = 32
DOSES = 20
BOUNDARY_LOOKS = 50
RULES = 100
ANALYSES = 200
PARTICIPANTS = 1_000_000
# The log's canonical JSON cannot hold whole numbers from 2**53, about 9e15.
MAGNITUDE = 1e15
