"""The command's entry. It stands outside the package, so that `--help` does not wait for PyPSA's import."""

from contextlib import suppress

from .parser import UsageError, build_parser


def main() -> int:
    with suppress(UsageError):  # the package reports it, as it does all errors
        build_parser().parse_args()
    from pypsa_tepreduce._cli import commands

    return commands.main()
