"""`asfetch completion bash|zsh|fish`, made from the tables that parse the flags."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from typing import NamedTuple

from fetcher.cli import usage
from fetcher.cli.flags import Flag, parse
from fetcher.cli.usage import COMMANDS, DOWNLOAD_FLAGS, HELP_FLAG, command_help
from fetcher.errors import UsageError
from fetcher.shims.curl import flags as curl_flags
from fetcher.shims.wget import flags as wget_flags

_TABLES = {
    "verify": usage.VERIFY_FLAGS,
    "inspect": usage.INSPECT_FLAGS,
    "trust": usage.TRUST_FLAGS,
    "run": usage.RUN_FLAGS,
    "curl": curl_flags.FLAGS,
    "wget": wget_flags.FLAGS,
    "pip": usage.PIP_WRAPPER_FLAGS,
}
_ABOUT = """\
  bash   eval "$(asfetch completion bash)"     in ~/.bashrc
  zsh    eval "$(asfetch completion zsh)"      in ~/.zshrc, after compinit
  fish   asfetch completion fish | source      in ~/.config/fish/config.fish"""


class Offer(NamedTuple):
    """What can follow one command. The empty name is a plain download."""

    name: str
    words: Sequence[str]
    flags: Sequence[Flag]

    @property
    def spellings(self) -> list[str]:
        return [name for flag in self.flags for name in flag.spellings]


def _offer(name: str, words: Sequence[str], flags: Sequence[Flag]) -> Offer:
    return Offer(name, words, [flag for flag in flags if flag.help])


def _offers() -> list[Offer]:
    offers = []
    for name, (operands, _) in COMMANDS.items():
        first = operands.partition(" ")[0]
        offers.append(_offer(name, first.split("|") if first.islower() else (), _TABLES.get(name, (HELP_FLAG,))))
    return [*offers, _offer("", list(COMMANDS), DOWNLOAD_FLAGS)]


def _bash() -> str:
    cases = "\n".join(
        f"    {offer.name or '*'}) at={2 if offer.name else 1} words={shlex.quote(' '.join(offer.words))}"
        f" flags={shlex.quote(' '.join(offer.spellings))} ;;"
        for offer in _offers()
    )
    return f"""\
_asfetch() {{
  local current=${{COMP_WORDS[COMP_CWORD]}} command= at words flags
  ((COMP_CWORD > 1)) && command=${{COMP_WORDS[1]}}
  case $command in
{cases}
  esac
  COMPREPLY=()
  if [[ $current == -* ]]; then
    COMPREPLY=($(compgen -W "$flags" -- "$current"))
  elif ((COMP_CWORD == at)); then
    COMPREPLY=($(compgen -W "$words" -- "$current"))
  fi
  return 0
}}
complete -o default -F _asfetch asfetch"""


def _zsh_case(offer: Offer) -> str:
    flags = shlex.join(f"{name}:{flag.help}" for flag in offer.flags for name in flag.spellings)
    words = shlex.join(word if offer.name else f"{word}:{COMMANDS[word][1]}" for word in offer.words)
    return f"    {offer.name or '*'}) at={3 if offer.name else 2}; choices=({words}); flags=({flags}) ;;"


def _zsh() -> str:
    cases = "\n".join(map(_zsh_case, _offers()))
    return f"""\
#compdef asfetch
_asfetch() {{
  local command= at
  local -a choices flags
  ((CURRENT > 2)) && command=$words[2]
  case $command in
{cases}
  esac
  if [[ $PREFIX == -* ]]; then
    _describe option flags
  else
    ((CURRENT == at && $#choices)) && _describe command choices || _files
  fi
}}
if [[ $funcstack[1] == _asfetch ]]; then _asfetch "$@"; else compdef _asfetch asfetch; fi"""


def _fish_flag(flag: Flag) -> list[str]:
    words = []
    for name in flag.spellings:
        words += ["-l" if name.startswith("--") else "-s" if len(name) == 2 else "-o", name.lstrip("-")]
    return [*words, *(["-r"] if flag.value else []), "-d", flag.help]


def _fish() -> str:
    lines = [
        "function __asfetch_in",
        "    set -l typed (commandline -opc)",
        f'    contains -- "$typed[2]" {" ".join(COMMANDS)}; or set typed[2] ""',
        '    test "$typed[2]" = "$argv[1]"',
        "end",
    ]
    for offer in _offers():
        within = ["complete", "-c", "asfetch", "-n", f"__asfetch_in {offer.name}"]
        first = [*within[:-1], f"{within[-1]}; and test (count (commandline -opc)) = {2 if offer.name else 1}"]
        lines += (shlex.join([*within, *_fish_flag(flag)]) for flag in offer.flags)
        for word in offer.words:
            lines.append(shlex.join([*first, "-f", "-a", word, "-d", "" if offer.name else COMMANDS[word][1]]))
    return "\n".join(lines)


def main(arguments: list[str]) -> int:
    invocation, shells = parse(arguments, (HELP_FLAG,)), {"bash": _bash, "zsh": _zsh, "fish": _fish}
    if "help" in invocation.own:
        print(command_help("completion", (HELP_FLAG,), _ABOUT))
    elif len(invocation.operands) == 1 and invocation.operands[0] in shells:
        print(shells[invocation.operands[0]]())
    else:
        raise UsageError("completion takes one of bash, zsh and fish")
    return 0
