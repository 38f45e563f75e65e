"""The one builder of mirrors for tests. It follows docs/formats.md and uses none of the product's code."""

import base64
import hashlib
import json
import subprocess
import tempfile
from pathlib import Path
from urllib.parse import quote, urlsplit

from nacl.signing import SigningKey

CONTENT = b"the real release file\n"


def b64(data):
    return base64.b64encode(data).decode()


def digest(data):
    return "sha256:" + hashlib.sha256(data).hexdigest()


def to_json(value):
    return json.dumps(value, indent=1).encode()


class Key:
    """Signs in minisign's format, in this process."""

    def __init__(self, name, secret=None):
        self.name, self.secret = name, secret or SigningKey.generate()
        self.key_id = hashlib.sha256(bytes(self.secret)).digest()[:8]
        self.text = b64(b"Ed" + self.key_id + bytes(self.secret.verify_key))

    def sign(self, data, *, legacy=False, comment=b"timestamp:1"):
        signature = self.secret.sign(data if legacy else hashlib.blake2b(data).digest()).signature
        first = b64((b"Ed" if legacy else b"ED") + self.key_id + signature).encode()
        second = b64(self.secret.sign(signature + comment).signature).encode()
        return b"untrusted comment: test\n%s\ntrusted comment: %s\n%s\n" % (first, comment, second)

    def save(self, folder):
        """Write the key files, with no password, as `minisign -G -W` does. Returns the secret one."""
        secret = self.key_id + bytes(self.secret) + bytes(self.secret.verify_key)
        line = b64(b"Ed\0\0B2" + bytes(48) + secret + bytes(32))
        (folder / self.name).write_text(f"untrusted comment: minisign secret key\n{line}\n")
        (folder / f"{self.name}.pub").write_text(f"untrusted comment: minisign public key\n{self.text}\n")
        return folder / self.name


class StockKey:
    """Made and used by the minisign program alone."""

    def __init__(self, name, folder):
        self.name, self.path = name, folder / name
        subprocess.run(["minisign", "-GW", "-s", self.path, "-p", f"{self.path}.pub"], check=True, capture_output=True)
        self.text = Path(f"{self.path}.pub").read_text().splitlines()[1]

    def sign(self, data, *, legacy=False):
        with tempfile.TemporaryDirectory() as folder:
            message = Path(folder, "message")
            message.write_bytes(data)
            command = ["minisign", "-S", *["-l"] * legacy, "-s", self.path, "-m", message]
            subprocess.run(command, check=True, capture_output=True)
            return Path(folder, "message.minisig").read_bytes()


def signature_name(key, newline=True):
    return b64(key.text.encode() + b"\n" * newline)


def group(threshold, keys, **fields):
    signers = [{"format": "minisign", "pubkey": key.text, "name": key.name} for key in keys]
    return {"threshold": {"signatures_required": threshold}, "signers": signers, **fields}


def envelope(data, keys):
    return {"file": b64(data), "signatures": {key.text: key.sign(data).decode() for key in keys}}


def without_none(fields):
    return {name: value for name, value in fields.items() if value is not None}


def mirror_folder(url):
    split = urlsplit(url)
    if split.scheme == "https" and not split.port:
        return split.hostname + split.path
    return f"{split.scheme}/{split.hostname}/{split.port or 80}{split.path}"


class Project:
    """An origin and a mirror that do whatever a test says, lawful or not. A field set to None is left out."""

    def __init__(self, origin, mirror, path="acme/tool", signers_at=None):
        self.origin, self.mirror, self.path = origin, mirror, path
        self.url = f"{origin.url}/{path}"
        self.folder = mirror_folder(self.url)
        self.signers_at = signers_at or (origin, f"{path}/asfaload.signers.json")
        self.history = {"signers": [], "revocations": []}
        self.active = None

    def signers_file(self, threshold, keys, **fields):
        fields = {"project": self.url, "mirrors": [self.mirror.url], **fields}
        return to_json(without_none(group(threshold, keys, **fields)))

    def update(self, threshold, keys, sealed=(), **fields):
        """A successor of the active file, sealing these releases."""
        seals = None if sealed is None else [digest(release.index) for release in sealed]
        return self.signers_file(threshold, keys, **{"previous": digest(self.active), "sealed": seals, **fields})

    def publish_at_origin(self, data):
        site, path = self.signers_at
        site.files[path] = data

    def activate(self, data, signed_by, *, at_origin=True):
        self.active = self.mirror.files[f"{self.folder}/asfaload.signers.json"] = data
        self.history["signers"].append(envelope(data, signed_by))
        self.write_history()
        if at_origin:
            self.publish_at_origin(data)
        return data

    def write_history(self):
        self.mirror.files[f"{self.folder}/asfaload/history.json"] = to_json(self.history)

    def release(self, signed_by, tag="v1", files=None, **options):
        release = Release(self, f"releases/download/{tag}", files or {"tool.tar.gz": CONTENT}, **options)
        return release.sign(signed_by)

    def revoke(self, release, signed_by, **fields):
        about = {"type": "revocation", "releaseUrl": release.url, "index": digest(release.index)}
        document = to_json({**about, "reason": "a backdoor", "timestamp": "2026-01-05T10:00:00+00:00", **fields})
        self.history["revocations"].append(envelope(document, signed_by))
        self.write_history()


class Release:
    def __init__(self, project, inner, files, signers=None, **index_fields):
        self.project, self.files = project, files
        self.url, self.path = f"{project.url}/{quote(inner)}", f"{project.path}/{inner}"
        self.folder = f"{project.folder}/{inner}"
        self.file_url = self.url_of(next(iter(files)))
        listed = [
            {"fileName": name, "algo": "Sha256", "source": "SHA256SUMS", "hash": digest(data)[7:], "size": len(data)}
            for name, data in files.items()
        ]
        fields = {"version": 1, "releaseUrl": self.url, "publishedFiles": listed, **index_fields}
        self.index = to_json(without_none(fields))
        self.put("asfaload.index.json", self.index)
        self.put("asfaload.signers.json", signers or project.active)
        for name, data in files.items():
            self.host(name, data)

    def url_of(self, name):
        return f"{self.url}/{quote(name)}"

    def host(self, name, answer):
        """What the download host serves under this name: bytes, or a function of the handler."""
        self.project.origin.files[f"{self.path}/{name}"] = answer

    def put(self, name, answer):
        """The same for the mirror."""
        self.project.mirror.files[f"{self.folder}/{name}"] = answer

    def sign(self, keys, **options):
        for key in keys:
            self.put(f"signatures/{signature_name(key)}", key.sign(self.index, **options))
        return self


def rewrite_history(project, *steps):
    """Serve these (signers file, signed by) steps in place of the real ones. The origin is left alone."""
    project.history["signers"] = [envelope(data, keys) for data, keys in steps]
    project.write_history()


def drop_history(project):
    del project.mirror.files[f"{project.folder}/asfaload/history.json"]
