import json

import pytest

from tests.support.mirrors import CONTENT, Project, Release, digest, to_json
from tests.support.servers import redirect


class Hub:
    """acme/tool on a stand-in for GitHub. It signs only once `sign` is called."""

    url, api_url = "https://github.com/acme/tool", "https://api.github.com/repos/acme/tool"

    def __init__(self, user, internet, mirror, key):
        self.user, self.key, self.signs = user, key, False
        self.web, self.api, self.raw = map(internet, ("github.com", "api.github.com", "raw.githubusercontent.com"))
        self.cdn = internet("get.example.test")
        internet("gh.checksums.asfaload.com")
        self.project = Project(self.web, mirror, signers_at=(self.raw, "acme/tool/HEAD/asfaload.signers.json"))

    def sign(self):
        self.project.activate(self.project.signers_file(1, [self.key]), [self.key])
        self.signs = True
        return self

    def release(self, tag, files=None, addresses=None):
        """It becomes the latest. `addresses` gives the bytes of each further URL."""
        files, project = files or {"tool.tar.gz": CONTENT}, self.project
        release = Release(project, f"releases/download/{tag}", files, signers=project.active or b"{}")
        if addresses:
            self.list(release, addresses)
        if self.signs:
            release.sign([self.key])
        else:
            project.mirror.files.clear()
        assets = [{"id": 1, "name": name} for name in files]
        about = to_json({"id": 1, "tag_name": tag, "body": "$(notes)", "assets": assets})
        self.api.files.update({f"repos/acme/tool/releases/{path}": about for path in ("latest", f"tags/{tag}")})
        self.api.files["repos/acme/tool/releases/1/assets"] = to_json(assets)
        self.web.files["acme/tool/releases/latest"] = redirect(f"{self.url}/releases/tag/{tag}")
        self.web.files[f"acme/tool/releases/{tag}"] = redirect(f"{self.url}/releases/tag/{tag}")
        self.web.files[f"acme/tool/releases/tag/{tag}"] = b"<html>$(page)"
        for name in (*files, "absent"):
            self.web.files[f"acme/tool/releases/latest/download/{name}"] = redirect(release.url_of(name))
        return release

    def list(self, release, addresses):
        index = {**json.loads(release.index), "mirroredOn": "2026-01-05T10:00:00Z", "addresses": []}
        index["publishedFiles"].append({"fileName": "..", "algo": "Sha256", "hash": "0" * 64})
        for url, data in addresses.items():
            index["addresses"].append({"url": url, "algo": "Sha256", "hash": digest(data)[7:], "rolling": True})
            name = digest(url.encode())[7:]
            pointer = f"{self.project.folder}/asfaload/addresses/{name[:2]}/{name[2:]}.json"
            self.project.mirror.files[pointer] = to_json({"releaseUrl": release.url})
            site = next(site for site in (self.web, self.raw, self.cdn) if url.startswith(site.url))
            site.files[url.removeprefix(site.url).lstrip("/")] = data
        release.index = to_json(index)
        release.put("asfaload.index.json", release.index)

    def run(self, script, *options):
        (self.user.cwd / "install").write_text(script)
        return self.user.asfetch("run", *options, "install")


@pytest.fixture
def hub(user, internet, new_site, keys):
    return Hub(user, internet, new_site(), keys[0])
