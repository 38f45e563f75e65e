import pytest

from fetcher.client.config import load_config
from fetcher.errors import UsageError
from tests.support.library import delivered, refused_unasked
from tests.support.mirrors import Key

pytestmark = pytest.mark.usefixtures("as_user")
KEY = Key("alice").text
PROJECT = '[projects."https://example.com/a"]\n'


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("mirrors = [", "not valid TOML"),
        ('mirror = ["x"]', "unknown field 'mirror'"),
        ('mirrors = "x"', "must be a list"),
        ('mirrors = [""]', "is empty"),
        ('trust = "x"', "unknown field 'trust'"),
        (PROJECT + 'anchor = "x"', "unknown field 'anchor'"),
        (PROJECT + 'trust = "missing.json"', "nor an existing file"),
        (PROJECT + 'trust = ""', "nor an existing file"),
        (PROJECT + 'trust = "sha256:abc"', "64 hex digits"),
        (PROJECT + '[projects."https://EXAMPLE.com/a/"]', "twice"),
        (PROJECT + '[projects."https://example.com/a/b"]', "never nest"),
        ('[projects."example.com/a"]', "https://"),
        ('mirror_key = "RWnonsense"', "minisign public key"),
        pytest.param(f'endorsers = ["{KEY}"]\nendorsements_required = 2', "from 1 to", id="too few endorsers"),
        pytest.param(f'endorsers = ["{KEY}", "{KEY}"]', "twice", id="one endorser twice"),
        ("endorsements_required = 1", "from 1 to"),
        ('[forges."https://example.com"]\nkind = "svn"', "forgejo"),
        ('[packages]\ntool = "https://example.com/v1"', "{version}"),
        ('[smtp]\nhost = "a"\nfrom = "b"\nsecurity = "maybe"', "starttls"),
        ('[smtp]\nhost = "a"\nfrom = "b"\nport = 70000', "port"),
    ],
)
def test_mistakes_are_named(user, text, says):
    user.configure(text)
    with pytest.raises(UsageError, match=says):
        load_config()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_are_relative_to_the_file_however_it_is_saved(user, project, keys, encoding):
    release, path = project.release(keys[:2]), user.configure("")
    path.write_bytes(f'mirrors = ["m"]\r\n[projects."{project.url}/"]\r\ntrust = "s.json"\r\n'.encode(encoding))
    path.with_name("s.json").write_bytes(project.active)
    project.mirror.save(path.with_name("m"))
    project.mirror.stop()
    project.publish_at_origin(None)
    delivered(release.file_url)


def test_a_file_in_the_current_folder_is_read_only_when_asked(user, project, keys):
    url = project.release(keys[:2]).file_url
    for name in ("config.toml", "asfetch.toml", "asfetch/config.toml", ".config/asfetch/config.toml"):
        (user.cwd / name).parent.mkdir(parents=True, exist_ok=True)
        (user.cwd / name).write_text("planted = true")
    delivered(url)
    assert "planted" not in user.asfetch(url, "-o", "-", env={"XDG_CONFIG_HOME": "."}).err
    assert "planted" not in user.asfetch(url, "-o", "-", env={"XDG_CONFIG_HOME": "", "HOME": "."}).err
    user.refused(2, url, "--config", "config.toml", says="planted")
    user.refused(2, url, env={"ASFETCH_CONFIG": "config.toml"}, says="planted")
    user.refused(2, url, "--config", "missing.toml", says="does not exist")


def test_no_layer_lifts_anothers_demand_for_endorsers(user, project, keys):
    user.configure(f'endorsers = ["{keys[3].text}"]\n[projects."{project.url}"]\nendorsers = ["{keys[4].text}"]')
    error = refused_unasked(4, project.release(keys[:2]), "not endorsed yet", endorsed_by=keys[2].text)
    assert str(error).count("0 of 1") == 3
