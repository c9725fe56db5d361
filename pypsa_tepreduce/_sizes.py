"""The sizes at which the package changes its approach, each with the measurement behind it."""

# A thread needs this many buses × states in a chunk to gain more than handing it over costs, about 0.3 ms.
CHUNK_BUS_STATES = 10_000
# The most states in a block. A year then makes 69 of them, each of 4 MB for 2,700 buses.
BLOCK_STATES = 128

# From both of these on, relaxations are solved on samples. With 2,700 buses and 139,000 DC rows, one LP
# takes 30 s on 8 snapshots and over 1,500 s on 80.
LONG_STATES = 16
LONG_BUS_STATES = 50_000
# Outages × branches × states up to which relaxations hold a copy of the flows for each violated outage.
MOST_COPIED_FLOWS = 60_000

# The peak memory of building PyPSA's model and loading it into HiGHS, over its variables.
BYTES_PER_VARIABLE = 1200
BYTES_PER_OFFER = 500  # its row, its arrays, and its amounts and ratios in the relaxations
# From this many variables on, storage and ramps are scheduled apart from the grid. One LP of 700,000 takes
# 42 s, so ten minutes would cost a handful of plans.
SCHEDULED_VARIABLES = 500_000
# From this many variables on, `reduced.optimize()` solves the root of HiGHS's search by interior point. With
# 55,000, that takes 34 s, where simplex is not done after 300 s.
INTERIOR_ROOT_VARIABLES = 20_000
# From these many variables on, the time to cost a grid is forecast: one LP of 300,000 takes 44 s, and the
# fast engine takes 3 s for 56 million.
FORECAST_VARIABLES = 200_000
FORECAST_HOURLY_VARIABLES = 200_000_000
# Up to these many rows a snapshot, PIQP is fastest on coupled snapshots too: 25 s for a year of 40 rows each.
NARROW_ROWS = 60
# The first LP of such a year is solved whole, for its bound, up to these variables for each second left.
WHOLE_LP_VARIABLES = 1_500_000
WHOLE_LP_VARIABLES_PER_SECOND = 5_000
# Wider years with extendable assets take the band method. One LP of it lasts states × rows × (rows + sizes)²
# over the first figure plus its variables over the second: 130 s for 365 × 226 × 855² and 314,000.
BAND_WORK_PER_SECOND = 6e8
BAND_VARIABLES_PER_SECOND = 10_000
BAND_SECONDS = 300  # the longest such LP where no time limit is given
CLOSE_BAND_LPS = 20  # where the time limit holds this many, they are solved to their last digits
# From these many variables on, such networks are sized by a schedule and that method. In a minute's search on
# 15,000, the gap is 0.3% that way and 1.2% with the matrix; on 7,000 the matrix is ahead. One LP of 144,000
# takes HiGHS over 200 s.
BANDED_SEARCH_VARIABLES = 12_000
BANDED_VARIABLES = 100_000
# Below SCHEDULED_VARIABLES, a search still goes by a schedule from both of these on, and only its result is
# costed as one LP. With 585 buses and 24 snapshots, that LP takes seconds, and a pass under a schedule 10 ms.
SCHEDULED_SEARCH_VARIABLES = 40_000
SCHEDULED_SEARCH_BUSES = 200
# With extendable assets, whose sizes a schedule gets less right. One LP of 220,000 is not done after 400 s.
SIZED_SEARCH_VARIABLES = 150_000
ONE_LP_VARIABLES_PER_SECOND = 8_000
# Rows of a plan × states × buses from which its projects are valued on a sample of that many states. The year
# of 2,700 buses has 1.9 billion with 80 rows, and all its variants would take over ten minutes.
SAMPLED_APPRAISAL_WORK = 400_000_000
APPRAISAL_STATES = 1000
# The same for rows × variables, where each variant is one LP: with 60,000 and outages, that takes 4 s.
APPRAISED_VARIABLES = 3_000_000
# The same for rows × the seconds of an LP of the band method. It is high: priced sizes are a poor guide.
APPRAISED_BAND_SECONDS = 1200
# Above these variables, an alternative is repaired by local search, as one first LP takes over ten seconds.
REPAIRED_VARIABLES = 5_000
# Up to these rows, a first LP that is too large to refine is branched on. With 5,000, a node takes 0.7 s.
BRANCHED_ROWS = 15_000
# Below these variables, a search uses the matrix that its LPs need anyway. It is done in 2 s, where the fast
# engine would first have to be compiled for 20 s.
COMPILED_SEARCH_VARIABLES = 400
