"""Reads every MATPOWER case in some folders, and says why each of the others is refused."""

import argparse
import logging
import warnings
from pathlib import Path

import pypsa_tepreduce as tep


def main(folders: list[Path]) -> None:
    paths, read = sorted(path for folder in folders for path in folder.rglob("*.m")), 0
    for path in paths:
        try:
            tep.read_matpower(path, generator_costs=True)
            read += 1
        except tep.InputError as error:
            print(f"{path.name}: {error}", flush=True)
    print(f"{read} of {len(paths)} cases are read.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    main(parser.parse_args().folders)
