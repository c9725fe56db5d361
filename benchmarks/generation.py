"""Time and memory of `generate_candidates` as the pairs of buses grow."""

import argparse
import time

import pandas as pd
from common import generated_grid, measure, show

import pypsa_tepreduce as tep


def generate(buses: int) -> dict[str, float]:
    n, pairs = generated_grid(buses, 1), buses * (buses - 1) // 2
    began = time.perf_counter()
    table = tep.generate_candidates(n)
    seconds = time.perf_counter() - began
    return {
        "seconds": seconds,
        "pairs": pairs,
        "microseconds_per_pair": seconds / pairs * 1e6,
        "rows": len(table),
        "table_gb": table.memory_usage(deep=True).sum() / 2**30,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("buses", nargs="*", type=int, default=[2500, 5000, 10_000])
    show(
        "Candidate generation",
        pd.DataFrame({buses: measure(generate, None, buses) for buses in parser.parse_args().buses}).T,
    )
