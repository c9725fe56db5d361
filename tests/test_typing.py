"""The options are typed for editors and mypy."""

import dataclasses
import typing

import pypsa

import pypsa_tepreduce as tep
from pypsa_tepreduce._common.options import Method, Options, ReduceOptions
from pypsa_tepreduce._methods.planning import REDUCTIONS


def test_the_typed_keywords_are_the_real_ones():
    assert set(ReduceOptions.__annotations__) == {field.name for field in dataclasses.fields(Options)}
    assert set(typing.get_args(Method)) == set(REDUCTIONS)


def test_the_methods_are_importable_functions():
    assert (pypsa.Network.tep_plan, pypsa.Network.tep_reduce) == (tep.tep_plan, tep.tep_reduce)
