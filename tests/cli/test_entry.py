"""The entry of the command, which stands outside the package."""

import subprocess
import sys

from pypsa_tepreduce._calls.examples import EXAMPLES
from pypsa_tepreduce._candidates.files import TABLE_SUFFIXES
from pypsa_tepreduce._methods.planning import REDUCTIONS
from pypsa_tepreduce._results.ac.checking import USUAL_SNAPSHOTS
from pypsa_tepreduce_command import parser


def test_help_needs_no_pypsa():
    program = "import sys; sys.modules['pypsa'] = None; import pypsa_tepreduce_command as c; c.main()"
    done = subprocess.run([sys.executable, "-c", program, "plan", "--help"], capture_output=True, text=True)
    assert done.returncode == 0 and "--time-limit" in done.stdout


def test_its_names_are_the_packages():
    ours = parser.EXAMPLES, parser.REDUCTIONS, parser.USUAL_SNAPSHOTS, parser.TABLE_SUFFIXES
    assert ours == (tuple(EXAMPLES), tuple(REDUCTIONS), USUAL_SNAPSHOTS, TABLE_SUFFIXES)
