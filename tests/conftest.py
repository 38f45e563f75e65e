import os
import shutil
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import trustme
from hypothesis import settings

from tests.support import forks
from tests.support.commands import BIN, User, clean_environment
from tests.support.mirrors import Key, Project
from tests.support.servers import Proxy, Site

settings.register_profile("quick", derandomize=True, database=None, deadline=None, max_examples=100)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--fresh", action="store_true", help="start a new interpreter for every command")


def pytest_configure(config):
    # A runner that ignores Ctrl-C would hand that down to the commands that the tests interrupt.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    config.addinivalue_line("markers", "needs(*programs): skip unless these programs are installed")
    config.addinivalue_line("markers", "long: takes seconds, so `make test-long` runs it and `make test` does not")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since each waits for servers and commands part of the time."""
    return (os.cpu_count() or 1) + 1


def pytest_runtest_setup(item):
    for marker in item.iter_markers("needs"):
        for program in marker.args:
            if not (shutil.which(program) or shutil.which(program, path=BIN)):
                pytest.skip(f"{program} is not installed")


NO_CORPUS = "ASFETCH_CORPUS does not name a corpus of real files"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("ASFETCH_NO_SKIPS") and NO_CORPUS not in str(report.longrepr):
        report.outcome = "failed"
    return report


@pytest.fixture(scope="session", autouse=True)
def _forked_commands(pytestconfig):
    with ExitStack() as stack:
        if sys.platform == "linux" and not pytestconfig.getoption("fresh"):
            User.launchers = stack.enter_context(forks.launchers(BIN, clean_environment()))
        yield


@pytest.fixture
def corpus():
    if not os.environ.get("ASFETCH_CORPUS"):
        pytest.skip(NO_CORPUS)
    return Path(os.environ["ASFETCH_CORPUS"])


@pytest.fixture
def user(tmp_path):
    """Someone with an empty home and an empty working folder."""
    return User(tmp_path / "user")


@pytest.fixture
def as_user(user, monkeypatch):
    """The same person, calling the library in this process."""
    for name in os.environ.keys() - clean_environment().keys():
        monkeypatch.delenv(name)
    for name, value in user.env.items():
        monkeypatch.setenv(name, value)
    monkeypatch.chdir(user.cwd)
    return user


@pytest.fixture(scope="session")
def authority():
    return trustme.CA()


@pytest.fixture
def ca_file(authority, tmp_path):
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    return str(tmp_path / "ca.pem")


@pytest.fixture
def cleanup():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def new_site(cleanup, authority):
    """Start a server on loopback. With `host`, it stands in for that name behind the `internet` fixture."""
    return lambda *, tls=False, host=None, root=None: cleanup.enter_context(
        Site(authority if tls or host else None, host=host, root=root)
    )


@pytest.fixture
def internet(cleanup, user, new_site, ca_file):
    """`internet("github.com")` is a loopback stand-in that the user reaches under that name, through a proxy."""
    proxy = cleanup.enter_context(Proxy())
    user.env.update(HTTPS_PROXY=proxy.url, NO_PROXY="127.0.0.1", SSL_CERT_FILE=ca_file)

    def site(host):
        if host not in proxy.sites:
            proxy.sites[host] = new_site(host=host)
        return proxy.sites[host]

    site.proxy = proxy
    return site


@pytest.fixture
def keys():
    return [Key(name) for name in ("alice", "bob", "carol", "dave", "erin")]


@pytest.fixture
def project(new_site, keys):
    """A 2-of-3 project, with its origin and its mirror, and no release yet."""
    project = Project(new_site(), new_site())
    project.activate(project.signers_file(2, keys[:3]), keys[:3])
    return project
