"""The sizes at which the package changes its approach, each with the measurement behind it."""

# A thread needs this many buses × states in a chunk to gain more than handing it over costs, about 0.3 ms.
CHUNK_BUS_STATES = 10_000
# The most states in a block. A year then makes 69 of them, each of 4 MB for 2,700 buses.
BLOCK_STATES = 128
