import signal

import pytest
from projects import Project


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_works():
    """A shell's background job ignores SIGINT, and so would every process that a test starts."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(signal, "pthread_sigmask"):
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])


@pytest.fixture
def project(tmp_path):
    yield (project := Project(tmp_path / "a clone"))
    for process in project.started:  # a test that failed may have left one waiting
        process.kill()
