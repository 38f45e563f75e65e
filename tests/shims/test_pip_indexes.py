"""Reaching the user's indexes, and what the loopback index lets others do."""

import json
from urllib.parse import quote

import httpx
import pytest

from fetcher.client.pypi.pages import read_page
from fetcher.errors import FormatError
from fetcher.shims.pip.server import Server
from tests.shims.test_pip_pinned import entry, lock
from tests.support.packages import PIP_FOLDER, File, Index, pip_only, sdist, shop_fixture, uv_only, wheel
from tests.support.servers import basic

shop = shop_fixture()

TOOL = wheel("tool")


def lock_up(index, login="me:secret"):
    files = index.site.files
    for path, answer in list(files.items()):

        def guarded(handler, answer=answer):
            if handler.headers["Authorization"] != basic(login):
                return handler.reply(401)
            return answer(handler) if callable(answer) else handler.reply_file(answer)

        files[path] = guarded


def test_several_indexes_each_get_their_own_login(shop, new_site, ca_file):
    private = Index(new_site(tls=True))
    private.as_json = True
    private.add(wheel("tool", requires=["dep", "near"]))
    lock_up(private)
    shop.index.add(wheel("dep"))
    links = wheel("near").save(shop.user.cwd / "links").parent
    extra = private.url.replace("//", "//me:secret@")
    outcome = shop.install("--allow-unsigned", "tool", "--extra-index-url", extra, "-f", links, "--cert", ca_file)
    assert "secret" not in outcome.expect(0).out + outcome.err
    assert shop.installed() == {"tool-1.0", "dep-1.0", "near-1.0"}
    assert not any(request.headers["Authorization"] for request in shop.index.site.requests)


@uv_only
@pytest.mark.parametrize("source", ["netrc", "keyring", "uv.toml", "pyproject.toml"])
def test_logins(shop, source):
    shop.index.add(TOOL)
    lock_up(shop.index)
    env, url = {}, shop.user.env.pop("UV_INDEX_URL")
    if source == "netrc":
        File(".netrc", b"machine 127.0.0.1 login me password secret").save(shop.user.home)
        env = {"UV_DEFAULT_INDEX": url}
    elif source == "keyring":
        File("keyring", b"#!/bin/sh\necho secret").save(shop.user.home).chmod(0o755)
        env = {"UV_INDEX_URL": url.replace("//", "//me@"), "UV_KEYRING_PROVIDER": "subprocess"}
        env["PATH"] = f"{shop.user.home}:{shop.user.env['PATH']}"
    elif source == "uv.toml":
        shop.write(source, f'[pip]\nindex-url = "{url.replace("//", "//me:secret@")}"')
    else:
        shop.write(source, f'[tool.uv]\npackage = false\nindex = [{{name = "my-own", url = "{url}", default = true}}]')
        env = {"UV_INDEX_MY_OWN_USERNAME": "me", "UV_INDEX_MY_OWN_PASSWORD": "secret"}
    shop.install("--allow-unsigned", "tool", env=env).expect(0, "unverified tool")


@uv_only
def test_an_index_s_certificate_is_checked_unless_its_host_is_trusted(shop, new_site):
    index = Index(new_site(tls=True))
    index.add(TOOL)
    outcome = shop.install("--allow-unsigned", "tool", "-i", index.url)
    assert outcome.code and "certificate" in outcome.err
    shop.install("--allow-unsigned", "tool", "-i", index.url, "--trusted-host", "127.0.0.1").expect(0)


@pytest.mark.long
@pip_only
def test_an_index_is_reached_through_the_user_s_proxy_by_a_pip_behind_a_wrapper(shop, internet):
    index = Index(internet("index.test"))
    index.add(TOOL)
    del shop.user.env["HTTPS_PROXY"], shop.user.env["NO_PROXY"]
    File("pip", f'#!/bin/sh\nexec {PIP_FOLDER}/pip "$@"'.encode()).save(shop.user.home).chmod(0o755)
    env = {"PATH": f"{shop.user.home}:{shop.user.env['PATH']}"}
    shop.install("--allow-unsigned", "tool", "-i", index.url, "--proxy", internet.proxy.url, env=env).expect(0)


@uv_only
def test_a_page_cannot_name_a_file_on_this_machine(shop):
    shop.index.site.files["simple/tool/"] = f'<a href="{TOOL.save(shop.user.home).as_uri()}">x</a>'.encode()
    shop.refuses(1, ["--allow-unsigned", "tool"])


@pip_only
def test_a_source_archive_cannot_pass_for_a_mapped_package_by_its_name(shop):
    shop.map("tool")
    sdist("tool", shop.marker, "1.0-1").save(shop.user.cwd / "links")
    shop.refuses(4, ["--allow-unsigned", "--no-index", "-f", "links", "tool"])


@uv_only
def test_a_signed_build_reaches_nothing_else(shop, new_site):
    site = new_site()
    code = f"import urllib.request as r\ntry: r.urlopen('{site.url}/more')\nexcept OSError as e: raise SystemExit(e)"
    shop.install(shop.sign(sdist("tool", shop.marker, code=code))).expect(1, "403")
    assert not site.requests


@uv_only
def test_uv_s_overrides_and_constraints_hold_but_replace_no_verified_file(shop):
    for file in (wheel("tool", "2.0"), wheel("dep"), wheel("dep", "2.0")):
        shop.index.add(file)
    shop.write("uv.toml", 'override-dependencies = ["tool==2.0"]\nconstraint-dependencies = ["dep<2"]')
    shop.install("--allow-unsigned", shop.sign(TOOL), "dep").expect(0)
    assert shop.installed() == {"tool-1.0", "dep-1.0"}


@pytest.mark.long
@pip_only
def test_no_command_line_holds_a_password(shop):
    """A build's pip is given the indexes as arguments, which every user can see."""
    shop.index.add(sdist("app", shop.marker, build_requires=["absent"]))
    lock_up(shop.index)
    log = shop.user.home / "argv"
    hook = f"import sys; print(sys.orig_argv, file=open({str(log)!r}, 'a'))"
    File("sitecustomize.py", hook.encode()).save(log.parent)
    index, env = shop.index.url.replace("//", "//me:secret@"), {"PYTHONPATH": str(log.parent)}
    shop.install("--allow-unsigned", "app", "-i", index, env=env).expect(1)
    assert "'absent'" in log.read_text()
    assert "secret" not in log.read_text() and "@127.0.0.1" not in log.read_text()


def test_the_server_answers_only_who_has_its_password_and_is_no_way_out(new_site):
    site = new_site()
    with Server() as server, server.serving(lambda path: (200, "text/plain", b"private")):
        for auth, status in ((None, 401), (("asfetch", "wrong"), 401), (("asfetch", server.password), 200)):
            assert httpx.get(f"{server.url}/0/tool/", auth=auth, trust_env=False, verify=False).status_code == status
        assert httpx.get(site.url, proxy=server.proxy, trust_env=False, verify=False).status_code == 403
        with pytest.raises(httpx.ProxyError):
            httpx.get(site.url.replace("http", "https"), proxy=server.proxy, trust_env=False, verify=False)
    assert not site.requests


@pytest.mark.parametrize("files", [None, [1], [{}], [{"url": 1}], [{"url": "a", "hashes": 1}], [{"url": "http://["}]])
def test_a_malformed_page_is_named(files):
    with pytest.raises(FormatError, match="it is not the page of an index"):
        read_page(json.dumps({"files": files}).encode(), "https://index.test/", "it")


@pip_only
def test_a_login_comes_from_the_keyring_module_and_nothing_prompts(shop):
    shop.index.add(TOOL)
    lock_up(shop.index)
    module = b"class Login: username, password = 'me', 'secret'\ndef get_credential(url, user): return Login"
    File("keyring.py", module).save(shop.user.cwd)
    outcome = shop.install("--allow-unsigned", "tool", "--keyring-provider=import").expect(1)
    assert "User for" not in outcome.out + outcome.err
    env = {"PYTHONPATH": str(File("keyring.py", module).save(shop.user.home / "lib").parent)}
    shop.install("--allow-unsigned", "tool", "--keyring-provider=import", env=env).expect(0)


@pip_only
def test_a_token_in_an_index_s_url_stays_off_keyring_s_command_line(shop):
    shop.index.add(TOOL)
    File("keyring", f"#!/bin/sh\ntouch {shop.marker}\nexit 1".encode()).save(shop.user.home).chmod(0o755)
    env = {"PATH": f"{shop.user.home}:{shop.user.env['PATH']}", "PIP_INDEX_URL": shop.index.url.replace("//", "//T@")}
    shop.install("--allow-unsigned", "tool", env=env).expect(0)
    assert not shop.marker.exists()


@uv_only
@pytest.mark.parametrize(("name", "code"), [(TOOL.name, 0), (f"../{TOOL.name}", 1)])
def test_a_json_page_names_a_file_whose_url_does_not(shop, name, code):
    page = json.dumps({"files": [{"filename": name, "url": "/blob/17", "hashes": {"sha256": TOOL.sha256}}]})
    shop.index.site.files.update(
        {"blob/17": TOOL.data, "simple/tool/": lambda handler: handler.reply(200, page.encode())}
    )
    shop.install("--allow-unsigned", "tool").expect(code)


@pip_only
@pytest.mark.parametrize(("name", "source"), [("me@work", "page"), ("me", "lock")])
def test_the_keyring_is_asked_by_the_plain_user_name_and_for_a_lock_s_files(shop, name, source):
    url = shop.index.add(TOOL)
    lock_up(shop.index, f"{name}:secret")
    File("keyring", f'#!/bin/sh\n[ "$4" = {name} ] && echo secret'.encode()).save(shop.user.home).chmod(0o755)
    env = {"PIP_INDEX_URL": shop.index.url.replace("//", f"//{quote(name)}@")}
    env["PATH"] = f"{shop.user.home}:{shop.user.env['PATH']}"
    wanted = ["-r", lock(shop, entry(TOOL, f'url = "{url}"'))] if source == "lock" else ["--allow-unsigned", "tool"]
    shop.install(*wanted, env=env).expect(0)
