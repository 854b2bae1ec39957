import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from support.deployment import COMMAND, environment
from support.reference import ROOT
from support.servers import free_port, program


@pytest.mark.slow
def test_the_tutorial_works_as_written(tmp_path):
    program("curl")
    page = (ROOT / "docs" / "tutorial.md").read_text().replace("8000", str(free_port()))
    blocks = re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)
    (tmp_path / "protocol.yaml").write_text(dict(blocks)["yaml"])
    (tmp_path / "data.csv").write_text(dict(blocks)["csv"])
    script = "".join(text for language, text in blocks if language == "sh") + "wait"
    variables = environment() | {"PATH": f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}", "no_proxy": "*"}
    options = {"cwd": tmp_path, "env": variables, "text": True, "start_new_session": True}
    with subprocess.Popen(["bash", "-ec", script], stdout=subprocess.PIPE, **options) as shell:
        try:
            output = shell.communicate(timeout=120)[0]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    assert dict(blocks)["text"] in output
    assert '"dose":2,"label":"20 mg"' in output
    assert "All 1 logged decisions follow" in output
    assert len(list((tmp_path / "trialwatch-data" / "mail").iterdir())) == 1
