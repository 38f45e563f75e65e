"""A short search with a fixed seed, and proof that it can find a hole."""

import pytest

from fetcher.trust import chain, examination
from tests.model.machine import search

pytestmark = pytest.mark.long


def test_nothing_breaks():
    search(examples=20, steps=25)


def test_it_finds_a_draft_that_is_trusted_for_its_place_alone(monkeypatch):
    monkeypatch.setattr(chain, "_trusted", lambda line, start, known, witness: line.files[start:])
    with pytest.raises(AssertionError, match="forged bytes were accepted"):
        search(examples=200, steps=25)


def test_it_finds_an_old_pin_that_displaces_a_remembered_update(monkeypatch):
    def establish(project, pins, served, memory, origin):
        is_update = memory and memory.anchor.file.previous and pins
        return chain.establish(project, pins, served, memory._replace(anchor=pins[0]) if is_update else memory, origin)

    monkeypatch.setattr(examination, "establish", establish)
    with pytest.raises(AssertionError, match="forged bytes were accepted"):
        search(examples=200, steps=25)
