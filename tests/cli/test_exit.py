"""What the program leaves behind when it ends."""

import subprocess
import sys
from pathlib import Path

CONFIG = """
import layg

class Log:
    file = open("log.txt", "w")

Log.file.write("kept")
run = layg.Run("gaussian", layg.create("sampler", "metropolis", ess=200, r_hat=1.1), None)
"""


def test_a_file_that_the_configuration_left_open_is_flushed(tmp_path):
    (tmp_path / "config.py").write_text(CONFIG)
    command = [Path(sys.executable).with_name("layg"), "run", "config.py", "--seed", "1"]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "log.txt").read_text() == "kept"
