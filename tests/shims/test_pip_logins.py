"""What belongs to one index, or to pip, reaches no further."""

import pytest

from tests.support.packages import Index, pip_only, sdist, shop_fixture, uv_only, wheel
from tests.support.servers import redirect

shop = shop_fixture()


@uv_only
@pytest.mark.parametrize("path", ["simple/tool/", "files/tool-1.0-py3-none-any.whl"])
def test_a_trusted_host_does_not_vouch_for_where_it_redirects(shop, new_site, ca_file, path):
    trusted, other = Index(new_site(tls=True)), Index(new_site(tls=True))
    for index in (trusted, other):
        index.add(wheel("tool"))
    trusted.site.files[path] = redirect(f"{other.site.url}/{path}")
    words = ["--allow-unsigned", "tool", "-i", trusted.url, "--trusted-host", trusted.site.url.partition("//")[2]]
    outcome = shop.install(*words)
    assert (bool(outcome.code), "certificate" in outcome.err, other.site.requests) == (True, True, [])
    shop.install(*words, "--cacert", ca_file).expect(0, "unverified tool")


@uv_only
def test_a_build_under_uv_sees_none_of_pip_s_settings(shop):
    code = "import os; assert [v for k, v in os.environ.items() if k.startswith('PIP_')] == [os.devnull]"
    url = shop.sign(sdist("tool", shop.marker, code=code))
    shop.install(url, env={"PIP_FIND_LINKS": str(shop.user.cwd)}).expect(0, "signed")


@pip_only
def test_a_source_archive_is_saved_under_its_own_name(shop):
    archive = sdist("my-tool", shop.marker)
    links = archive.save(shop.user.home / "links").parent
    shop.pip("download", "--allow-unsigned", "-f", links, "my-tool").expect(0)
    assert shop.user.files() == {"my-tool-1.0.tar.gz": archive.data}
