"""Each way by which text can reach standard error, in a real interpreter."""

import json
import subprocess
import sys

PROGRAM = """
import logging, sys, threading, warnings
from trialwatch.cli.runtime.process_log import start_logging

start_logging(sys.argv[1] or None)
secret, library, ours = sys.argv[2], logging.getLogger("library"), logging.getLogger("trialwatch.part")

def fail(*_):
    try:
        open(secret)
    except OSError as error:
        raise ValueError(secret) from error

class Doomed:
    __del__ = fail

library.warning("cannot reach %s", secret)
library.warning(f"cannot reach {secret}")
library.warning(ValueError(secret))
library.warning("task %(name)s failed", {"name": secret})
ours.warning("too few arguments: %s %s", secret)
ours.warning("trial %s failed with %s", "a\\nb", KeyError(secret))
try:
    fail()
except ValueError:
    ours.error("no traceback was asked for")
warnings.warn(secret, RuntimeWarning)
Doomed()
thread = threading.Thread(target=fail, name=secret)
thread.start()
thread.join()
fail()
"""


def output_of(folder, style):
    (folder / "program.py").write_text(PROGRAM)
    done = subprocess.run([sys.executable, folder / "program.py", style, "MARKED"], capture_output=True, text=True)
    assert (done.returncode, done.stdout, "MARKED" in done.stderr) == (1, "", False), done.stderr
    return done.stderr


def test_a_record_says_what_failed_and_where_and_quotes_nothing(tmp_path):
    records = [json.loads(line) for line in output_of(tmp_path, "").splitlines()]
    assert [record["message"] for record in records] == [
        "cannot reach %s",
        "(message withheld)",
        "(message withheld)",
        "task %(name)s failed",
        "too few arguments: %s %s",
        "trial a\nb failed with KeyError",
        "no traceback was asked for",
        "RuntimeWarning at program.py:27",
        "an error could not be raised",
        "a thread failed",
        "the process failed",
    ]
    assert records[1]["at"] == "program.py:18"
    assert records[6]["errors"] == [
        {"type": "ValueError", "frames": ["program.py:24 <module>", "program.py:12 fail"]},
        {"type": "FileNotFoundError", "code": "ENOENT", "frames": ["program.py:10 fail"]},
    ]


def test_text_says_the_same_and_no_value_can_forge_a_line(tmp_path):
    text = output_of(tmp_path, "text")
    assert "\n  FileNotFoundError ENOENT\n    program.py:10 fail\n" in text
    assert "\nb failed" not in text
