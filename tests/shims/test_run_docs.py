"""The examples of docs/scripts.md, in the page's order."""

import pytest

from tests.test_docs import FILES, blocks, examples, shell

PAGE = "docs/scripts.md"
INSTALLER = b"""set -e
tag=$(curl -fsS https://api.github.com/repos/acme/tool/releases/latest | grep '"tag_name"' | cut -d'"' -f4)
curl -fsSLO "https://github.com/acme/tool/releases/download/$tag/tool.tar.gz"
"""


@pytest.mark.long
@pytest.mark.needs("bash", "tar")
def test_the_examples_run(hub, user, internet):
    hub.sign().release("v1.0", {**FILES, "install.sh": INSTALLER})
    internet("downloads.example.org").files["other/other-2.1.tar.gz"] = b"other"
    (user.cwd / "get-other.sh").write_text("curl -fsSLO https://downloads.example.org/other/other-2.1.tar.gz\n")
    for example in examples(PAGE):
        for file in user.cwd.glob("*.tar.gz"):
            file.unlink()
        example.check(shell(user, example.command, example.code))
    shell(user, *blocks(PAGE, "sh"))
    assert {"tool", "downloads/tool.tar.gz"} <= user.files().keys()
