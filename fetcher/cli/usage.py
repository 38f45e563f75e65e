"""The commands and flags of `asfetch`, for parsing, --help and completion alike."""

from __future__ import annotations

from fetcher.cli.flags import Flag, Invocation, describe, ignored, store, switch
from fetcher.cli.options import CONFIG_FLAG, NETWORK_FLAGS, OUTPUT_FLAGS, SIGNED_FLAGS, UNSIGNED_FLAGS, VERSION_FLAG
from fetcher.cli.options import HELP_FLAG as HELP_FLAG

# A command is a function `main(arguments)`: in `fetcher.shims.NAME.main` for these, else in `fetcher.cli.NAME`.
SHIMS = ("run", "curl", "wget", "pip")
COMMANDS = {
    "verify": ("FILE [--url URL]", "check a file that is already here"),
    "inspect": ("URL...", "say who vouches for a file, without downloading it"),
    "trust": ("list|show|add|forget", "the projects that are remembered"),
    "run": ("SCRIPT|URL [ARGS...]", "run an installer whose curl and wget verify"),
    "curl": ("ARGS...", "curl's own syntax and exit codes"),
    "wget": ("ARGS...", "wget's own syntax and exit codes"),
    "pip": ("install|download ARGS...", "pip, given only verified files"),
    "completion": ("bash|zsh|fish", "print a completion script"),
    "demo": ("", "publish and download a release on this machine"),
}


def _json_even_for_mistakes(invocation: Invocation, value: str) -> None:
    invocation.own["json"] = invocation.reports_mistake = True


_JSON_FLAG = Flag("--json", "one JSON object for each URL on standard output", switch("own.json"))
REPORT_FLAGS = (
    _JSON_FLAG,
    Flag("-q --quiet -s --silent", "only errors and warnings", switch("own.quiet")),
    Flag("-v --verbose", "say each step", switch("own.verbose")),
    CONFIG_FLAG,
    HELP_FLAG,
)
SECTIONS = {
    "output": OUTPUT_FLAGS,
    "trust": SIGNED_FLAGS,
    "other kinds of evidence": UNSIGNED_FLAGS,
    "network": (
        *NETWORK_FLAGS,
        ignored("-f -L -S", "always on: --fail, --location, --show-error"),
        ignored("--fail --fail-early --location --show-error -Z --parallel --remote-name-all"),
    ),
    "general": (
        Flag("-# --progress-bar", "draw the bar even without a terminal", switch("own.bar")),
        Flag("--no-progress-meter", "", switch("own.bar", False)),
        _JSON_FLAG._replace(apply=_json_even_for_mistakes),
        *(flag for flag in REPORT_FLAGS if flag is not _JSON_FLAG),
        VERSION_FLAG,
    ),
}
DOWNLOAD_FLAGS = tuple(flag for flags in SECTIONS.values() for flag in flags)

RUN_FLAGS = (
    Flag("--pass PREFIX", "let look-ups under this URL through; repeatable", store("own.prefixes", repeat=True)),
    *SIGNED_FLAGS,
    *UNSIGNED_FLAGS,
    *NETWORK_FLAGS,
    Flag("-q --quiet", "no summary, unless something was refused or unsigned", switch("own.quiet")),
    Flag("-v --verbose", "say each step of verifying the script", switch("own.verbose")),
    CONFIG_FLAG,
    HELP_FLAG,
)
PIP_WRAPPER_FLAGS = (
    *SIGNED_FLAGS,
    Flag("--allow-unsigned", "also accept packages that nobody signs", switch("own.allow_unsigned")),
    Flag("--uv", "drive `uv pip` in place of pip", switch("own.uv")),
    Flag("--cacert FILE", "certificate authorities for asfetch's own requests", store("network.cacert")),
    CONFIG_FLAG,
    HELP_FLAG,
)
VERIFY_FLAGS = (
    Flag("--url URL", "the address that the file was released at", store("own.url")),
    *SIGNED_FLAGS,
    *UNSIGNED_FLAGS,
    *REPORT_FLAGS,
)
INSPECT_FLAGS = (*SIGNED_FLAGS, *UNSIGNED_FLAGS, *REPORT_FLAGS)
TRUST_FLAGS = (
    Flag("--json", "with list and show: one JSON object for each project", switch("own.json")),
    Flag("--trust FILE|sha256:HEX", "", store("own.anchor")),
    HELP_FLAG,
)


_EXAMPLES = """\
  asfetch URL                      a release of a project that signs for asfetch
  asfetch --signed-by KEY URL      one that is signed with OpenPGP, SSH, signify or minisign
  asfetch --provenance URL         one that GitHub Actions built
  asfetch --hash sha256:HEX URL    a file whose checksum you know
  asfetch inspect URL              find out which of these applies
  asfetch URL -o - | tar xz        unpack it, once it is verified"""


def main_help() -> str:
    commands = "\n".join(f"  {f'{name} {operands}':32} {text}" for name, (operands, text) in COMMANDS.items())
    sections = "\n\n".join(f"{title}:\n{describe(flags)}" for title, flags in SECTIONS.items())
    return (
        "usage: asfetch [OPTIONS] URL...\n       asfetch COMMAND ...\n\n"
        "Download a file only if enough of its project's maintainers have signed its checksum.\n\n"
        f"examples:\n{_EXAMPLES}\n\ncommands:\n{commands}\n\n{sections}\n\n"
        "exit codes: 0 verified, 2 usage, 3 network, 4 not signed (yet), 5 verification failed,\n"
        "            6 revoked, 7 local file error"
    )


def command_help(name: str, flags: tuple[Flag, ...], about: str = "") -> str:
    operands, text = COMMANDS[name]
    about = about or f"{text[0].upper()}{text[1:]}."
    return f"usage: asfetch {name} {operands}".rstrip() + f"\n\n{about}\n\noptions:\n{describe(flags)}"
