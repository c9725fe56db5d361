"""Measured needs for memory and time."""

# A thread needs this many buses × states in a chunk to gain more than handing it over costs, about 0.3 ms.
CHUNK_BUS_STATES = 10_000
SECURED_CHUNK_BUS_STATES = 25_000  # with outages, whose rows each chunk sets up for itself
# A sample goes to another process from these buses × states on. That is 30 ms of work or more, and a trip
# through Dask's scheduler takes about 10.
SENT_BUS_STATES = 200_000
# The most states in a block. A year then makes 69 of them, each of 4 MB for 2,700 buses.
BLOCK_STATES = 128
# Buses × states in one of PyPSA's models, where independent snapshots are costed a few at a time.
MODEL_BUS_STATES = 150_000

# The peak memory of building PyPSA's model and loading it into HiGHS, over its variables.
BYTES_PER_VARIABLE = 1200
BYTES_PER_STAGED_VARIABLE = 190  # the same for the interior point method on an LP that we write ourselves
BYTES_PER_LODF = 48  # where all are held: six dense arrays at once
BYTES_PER_CANDIDATE = 500  # its row, its arrays, and its amounts and ratios in the relaxations

SIMPLEX_ROW_PIVOTS_PER_SECOND = 2.5e7
SECONDS_PER_SOLVE = 0.004  # to build a small program and to load it
SECONDS_PER_ENTRY = 1.5e-7  # on top of that, for each entry of its matrix
RENTS_PER_SECOND = 3e9  # candidates × states


def block_iteration_seconds(columns: int, operations: float) -> float:
    """Seconds for an iteration of the interior point method on a block LP, on two cores."""
    return 1e-7 * columns + 5e-11 * operations


def schedule_seconds(states: int, variables: int, links: int, with_outages: bool) -> float:
    """Seconds for a schedule on two cores, with these `variables` and `links` in each state.

    Outages make more rows bind.
    """
    return states * (6e-7 * variables + 3e-5 * links + 3e-7 * links**2) * (2.5 if with_outages else 1)


def schedule_bytes(states: int, variables: int, links: int, with_outages: bool) -> float:
    """A schedule's memory, beyond what the network itself takes."""
    return states * (6 * variables + 1000 * links + 6 * links**2) * (2.5 if with_outages else 1)


def iteration_seconds(stages: float, columns: int, links: int, border: int) -> float:
    """Seconds for a staged iteration on two cores: each stage's sparse columns and dense front."""
    front = 2 * links + border
    return stages * (1.2e-7 * columns + 1.5e-9 * border**2 + 1.8e-11 * links * front * (front + links))


def priced_seconds(states: int, buses: int, has_sizes: bool, has_storage: bool, with_outages: bool) -> float:
    """Seconds for a costing by prices, on two cores. Sizing alone takes as many steps on any horizon."""
    hours = 100 * states + 30_000 if has_storage else 8 * states + 60_000 * has_sizes
    return 3e-7 * hours * buses * (3 if with_outages else 1)
