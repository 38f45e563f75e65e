import pytest

CASES = [
    ("com", "completion"),
    ("--mirror-k", "--mirror-key"),
    ("trust forg", "forget"),
    ("run --pas", "--pass"),
    ("curl --write-o", "--write-out"),
    ("wget --no-clo", "--no-clobber"),
    ("-o fil", "file.txt"),
]

# zsh completes only in a terminal, so this types into one.
ZSH = r"""
zmodload zsh/zpty
zpty shell zsh -f -i
zpty -w shell 'autoload compinit; compinit -uD; eval "$(asfetch completion zsh)"; asfetch() { print -r "<$*>" }'
for typed; do
  zpty -w shell "asfetch $typed"$'\t'
done
zpty -w shell exit
zpty -r shell
"""


@pytest.fixture(autouse=True)
def a_file(user):
    (user.cwd / "file.txt").touch()


@pytest.mark.needs("bash")
def test_bash(user):
    script = """eval "$(asfetch completion bash)"; complete -p asfetch
        for typed; do COMP_WORDS=(asfetch $typed); COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
        _asfetch; echo "${COMPREPLY[*]}"; done"""
    lines = user.run("bash", "-c", script, "bash", *(typed for typed, _ in CASES)).expect(0).out.splitlines()
    assert lines == ["complete -o default -F _asfetch asfetch", *(word for _, word in CASES[:-1]), ""]


@pytest.mark.needs("zsh")
def test_zsh(user):
    expected = ("<" + " ".join([*typed.split()[:-1], word]) + ">" for typed, word in CASES)
    user.run("zsh", "-f", "-c", ZSH, "zsh", *(typed for typed, _ in CASES)).expect(0, *expected)


@pytest.mark.needs("fish")
def test_fish(user):
    script = 'asfetch completion fish | source; for typed in $argv; complete -C "asfetch $typed"; end'
    outcome = user.run("fish", "--no-config", "-c", script, "--", *(typed for typed, _ in CASES)).expect(0)
    assert [line.split("\t")[0] for line in outcome.out.splitlines()] == [word for _, word in CASES]
    assert outcome.err == ""


def test_another_shell_is_a_usage_error(user):
    user.refused(2, "completion", "csh", says="bash, zsh and fish")
