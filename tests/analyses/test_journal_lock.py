"""A journal is locked for exactly as long as its study runs."""

import errno
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys

import filelock
import pytest

import bayeskrig as bk
from bayeskrig._analyses.sequential.journal import opened

pytestmark = pytest.mark.floors

OPEN = f"""
import sys
from {opened.__module__} import opened
with opened(sys.argv[1], ["a"], 0) as journal:
"""
# The worker waits for its input to close, and so outlives the study.
KILLED_WITH_A_WORKER = """
    import os, signal
    journal.plan([[0.5]], {})
    reading, writing = os.pipe()
    if not os.fork():
        os.write(writing, b"started")
        sys.stdin.read()
        os._exit(0)
    os.read(reading, 1)
    os.kill(os.getpid(), signal.SIGKILL)
"""


def test_copying_or_reading_a_journal_leaves_it_locked(tmp_path):
    with opened(path := tmp_path / "runs.jsonl", ["a"], 0) as journal:
        journal.plan([[0.5]], {})
        copy = shutil.copy(path, tmp_path / "copy.jsonl")
        command = [sys.executable, "-c", OPEN + "    pass", path]
        assert "in use by a study" in subprocess.run(command, capture_output=True, text=True).stderr
        with opened(copy, ["a"], 0) as other:
            assert other.runs == journal.runs
    assert {file.name for file in tmp_path.iterdir()} == {"runs.jsonl", "copy.jsonl"}


@pytest.mark.skipif(sys.platform == "win32", reason="links need a privilege")
def test_a_refused_study_does_not_lift_the_lock_even_through_a_link(tmp_path):
    (link := tmp_path / "link").symlink_to(path := tmp_path / "runs.jsonl")
    with opened(path, ["a"], 0):
        for name in link, path, link:
            with pytest.raises(ValueError, match="in use by a study"), opened(name, ["a"], 0):
                pass


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_killed_study_resumes_while_its_forked_worker_lives(tmp_path):
    command = [sys.executable, "-c", OPEN + KILLED_WITH_A_WORKER, path := tmp_path / "runs.jsonl"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as study:
        assert study.wait() == -signal.SIGKILL
        with opened(path, ["a"], 0) as journal:
            assert [run.point for run in journal.runs] == [[0.5]]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_worker_that_ends_does_not_lift_the_lock(tmp_path):
    with opened(path := tmp_path / "runs.jsonl", ["a"], 0):
        worker = multiprocessing.get_context("fork").Process(target=int)
        worker.start()
        worker.join()
        with pytest.raises(ValueError, match="in use by a study"), opened(path, ["a"], 0):
            pass


def test_a_file_system_without_locks_draws_a_warning(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    with (
        pytest.warns(bk.KrigingWarning, match="cannot be locked .No locks available"),
        opened(path := tmp_path / "runs.jsonl", ["a"], 0) as journal,
    ):
        journal.plan([[0.5]], {})
    assert len(path.read_text().splitlines()) == 2
