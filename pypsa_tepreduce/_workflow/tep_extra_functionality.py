"""PyPSA-Eur's `custom_extra_functionality` for reduced networks. The function must share the file's name."""

import pypsa

import pypsa_tepreduce


def tep_extra_functionality(n: pypsa.Network, snapshots: object, snakemake: object) -> None:
    pypsa_tepreduce.extra_functionality(n, snapshots)
