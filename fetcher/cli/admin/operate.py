"""serve, renew, drop, audit and sync."""

from __future__ import annotations

from argparse import Namespace
from contextlib import closing
from datetime import datetime, timezone

from fetcher.admin.auditing.audit import Audit, Report, resolve
from fetcher.admin.backends.renewal import Renewer
from fetcher.admin.origins import Origins
from fetcher.admin.steps.admission import Policy
from fetcher.admin.store.repository import Repository
from fetcher.admin.store.store import Store
from fetcher.cli.admin.workspace import Workspace, warn
from fetcher.cli.terminal import say, show
from fetcher.client.files import load_anchor
from fetcher.errors import UsageError, typed_by_user
from fetcher.formats.documents import write_time
from fetcher.formats.locations import parse_url


def _log(text: str) -> None:
    say(f"{write_time(datetime.now(timezone.utc))} {text}")


def serve(arguments: Namespace) -> None:
    try:
        from fetcher.admin.server import serving
    except ModuleNotFoundError as error:
        hint = "in a clone of asfetch: pipx install --force '.[server]', or in a venv: pip install '.[server]'"
        raise UsageError(f"the server needs {error.name}", hint) from None
    with typed_by_user("--allow-origin"):
        allowed = [parse_url(url) for url in arguments.allow_origin]
    with typed_by_user("--allow-project"):
        projects = [parse_url(url) for url in arguments.allow_project]
    if not 0 <= arguments.port < 65536 or not arguments.rate_limit >= 0:
        raise UsageError("--port is from 0 to 65535, and --rate-limit is not negative")
    with Workspace(arguments) as workspace:
        policy = Policy(projects, arguments.unfinished_size, arguments.max_unfinished)
        backend = workspace.folder_backend(Origins(workspace.config.forges, allowed), policy)
        renewer = Renewer(backend, workspace.signer, arguments.valid_for, _log) if arguments.key else None
        serving.serve(backend, arguments.host, arguments.port, arguments.rate_limit, renewer, _log)


def renew(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace:
        renewer = Renewer(workspace.folder_backend(workspace.origins), workspace.signer, arguments.valid_for, warn)
        count = renewer.renew_all(always=True)
        show(f"renewed the snapshots of {count} project(s) with the mirror key {workspace.signer.key.text}")


def drop(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace:
        workspace.report(
            workspace.folder_backend(workspace.origins).drop(workspace.origins.place(arguments.url), arguments.reason)
        )


def _show_report(report: Report, head: str | None) -> None:
    show(f"{report.commits} commit(s) audited, all legal, up to {head or 'the empty mirror'}")
    show(f"{len(report.anchored)} project(s) anchored")
    for project, why in report.unanchored.items():
        show(f"could not anchor {project}: {why}")
    for project, why in report.contradicted.items():
        warn(f"could not anchor {project}, which contradicts its anchor: {why}")


def audit(arguments: Namespace) -> None:
    with Workspace(arguments) as workspace, closing(Repository(arguments.folder)) as repository:
        since, head = arguments.since and resolve(repository, arguments.since), repository.head()
        anchors = [load_anchor(text) for text in arguments.trust]
        # With no --trust the anchors are the origins, and a project that contradicts its own fails the audit.
        auditor = Audit(repository, anchors, workspace.origins, strict=arguments.strict or not anchors)
        report = auditor.report(since or None, head)
        _show_report(report, head)
        report.check()


def sync(arguments: Namespace) -> None:
    from fetcher.admin.auditing.sync import sync  # git's transports are slow to import.

    anchors = [load_anchor(text) for text in arguments.trust]
    with Workspace(arguments) as workspace, closing(Store(arguments.folder)) as store:
        auditor = Audit(store, anchors, workspace.origins, strict=arguments.strict)
        _show_report(sync(arguments.source, store, auditor, arguments.stall_time.total_seconds()), store.head())
