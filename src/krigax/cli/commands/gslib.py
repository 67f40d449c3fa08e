"""`krigax gslib`."""

from pathlib import Path
from typing import Annotated

from krigax.cli.flags.declarations import Argument
from krigax.cli.flags.files import Output
from krigax.cli.flags.kriging import Progress
from krigax.cli.messages import say, wrote

Parameters = Annotated[Path, Argument("FILE.par", "A parameter file of kt3d or cokb3d.")]


def gslib(parameters: Parameters, output: Output = None, progress: Progress = None) -> None:
    """Run a GSLIB parameter file of kt3d or cokb3d.

    The output has GSLIB's layout, and goes to the file that the parameters name unless -o is given.
    """
    from krigax.io.atomic import check_writable
    from krigax.io.gslib.data import load_data, write_results
    from krigax.io.gslib.parameters import read_parameters
    from krigax.methods.gslib import differences, run_job

    job = read_parameters(parameters)
    data = load_data(job)
    check_writable(output or job.output, data.inputs)
    say(*data.notes, f"The model is {job.model}.", *differences(job))
    wrote(write_results(job, data, *run_job(job, data, progress), output))
