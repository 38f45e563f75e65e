"""A hostile mirror: any mix of all that was ever made, and of what the stolen keys can sign."""

from datetime import datetime, timezone

from fetcher.formats import layout
from fetcher.formats.addresses import Listed, write_pointer
from fetcher.formats.history import Envelope, History, history_json
from fetcher.formats.index import parse_index, write_index
from fetcher.formats.jsondoc import dump
from tests.model.maintainers import PROJECT, PUBLIC, checksum, signature, signers_file

EVIL = checksum("", "evil").hash


class Attacker:
    def __init__(self, maintainers, stolen, random):
        self._maintainers, self._stolen, self._random = maintainers, sorted(stolen), random

    def _envelope(self, data):
        made = {**self._maintainers.signatures[data], **{name: signature(name, data) for name in self._stolen}}
        return Envelope(data, {PUBLIC[name]: text for name, text in made.items()})

    def _own_file(self, last):
        links = [{}, {"previous": last.digest}, {"previous": last.digest, "sealed": []}] if last else [{}]
        return signers_file(1, self._stolen[:1], **self._random.choice(links))

    def _files(self):
        random, real = self._random, self._maintainers.history
        files = real[random.choice([0, 0, 0, random.randrange(len(real))]) : random.randint(1, len(real))]
        if random.random() < 0.1:
            files.insert(0, self._own_file(None))
        for _ in range(random.choice([0, 0, 1, 1, 1, 2])):
            own = self._own_file(files[-1] if files else None)
            unused = [file for file in self._maintainers.files if file not in files]
            files.append(random.choice([own, random.choice(unused or files)]))
        return files or real

    def _index(self, address):
        random, made = self._random, self._maintainers.indexes
        if made and random.random() < 0.4:
            listing = [
                index for index, place in made.items() if parse_index(index).at(address) or place == address.parent
            ]
            index = random.choice(listing or list(made))
            return random.choice([made[index], address.parent]), index
        evil, late = checksum(address.name, "evil"), datetime(2030, 1, 1, tzinfo=timezone.utc)
        if PROJECT.contains(address.parent) and random.random() < 0.7:
            return address.parent, write_index(address.parent, [evil], late, None)
        return PROJECT.join("x"), write_index(PROJECT.join("x"), [], late, None, [Listed(address, evil, rolling=True)])

    def mirror(self, address):
        """One mix, as a function from a path to its bytes."""
        random, files = self._random, self._files()
        revocations = [self._envelope(one) for one in self._maintainers.revocations if random.random() < 0.2]
        history = History(tuple(self._envelope(file.raw) for file in files), tuple(revocations))
        release, index = self._index(address)
        signers = random.choice([files[-1], files[-1], random.choice(files), random.choice(self._maintainers.files)])
        served = {
            layout.path(PROJECT, layout.HISTORY): dump(history_json(history)) if random.random() < 0.9 else None,
            layout.pointer_path(PROJECT, address): write_pointer(address, release),
            layout.path(release, layout.INDEX): index,
            layout.path(release, layout.SIGNERS): signers.raw,
        }
        for key, text in self._envelope(index).signatures.items():
            served[layout.path(release, layout.SIGNATURES, layout.signature_name(key))] = text
        return served.get
