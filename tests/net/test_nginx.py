import pytest

from tests.support.hosted import LARGE, Hosted
from tests.support.nginx import Nginx


@pytest.mark.needs("nginx")
def test_a_real_server_continues_a_partial_file(user, authority, ca_file, tmp_path):
    with Nginx(tmp_path / "nginx", authority) as nginx:
        # Only a range can yield the right file: the server's own copy begins wrongly.
        file = Hosted(user, nginx, bytes(1000) + LARGE[1000:], LARGE)
        nginx.publish()
        (user.cwd / "file").write_bytes(LARGE[:1000])
        file.arrives("--cacert", ca_file, "-C", "-")
