"""A parameter file of either program."""

import re

from krigax.base.typing import FilePath
from krigax.io import limits
from krigax.io.gslib.cokb3d import read_cokb3d
from krigax.io.gslib.jobs import Cokb3dJob, Kt3dJob
from krigax.io.gslib.kt3d import read_kt3d
from krigax.io.gslib.lines import ParameterLines
from krigax.io.source import existing, naming, read_text


def read_parameters(path: FilePath) -> Kt3dJob | Cokb3dJob:
    """Read a parameter file of kt3d or cokb3d. An option that krigax lacks is an error that names it."""
    path = existing(path)
    with naming(path):
        lines = ParameterLines(read_text(path, limit=limits.MAX_SETTINGS_BYTES)[0])
        program = re.search(r"Parameters for (\w+)", lines.title)
        if program and program[1].isupper() and not re.search("KT3D|COKB3D", program[1]):
            raise ValueError(f"these are parameters for {program[1]}; krigax runs those of KT3D and COKB3D")
        # Titles are free text. The second parameter is one count for cokb3d, and columns for kt3d.
        return (read_cokb3d if len(lines.peek(1)) == 1 else read_kt3d)(lines, path)
