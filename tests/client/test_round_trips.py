"""How many requests a download makes, and how many of them side by side."""

import threading

import pytest

from tests.support.library import delivered
from tests.support.mirrors import Key, Project, signature_name

pytestmark = pytest.mark.usefixtures("as_user")


class Rounds:
    """Answers nothing until every request of the expected round is in. One out of turn is noted."""

    def __init__(self, *rounds):
        self.rounds, self.strays = [set(names) for names in rounds], []
        self.changed = threading.Condition()

    def __call__(self, handler):
        name = handler.path.rpartition("/")[2]
        with self.changed:
            if not self.rounds or name not in self.rounds[0]:
                self.strays.append(name)
                return
            this_round = self.rounds[0]
            this_round.remove(name)
            if not this_round:
                self.rounds.pop(0)
                self.changed.notify_all()
            elif not self.changed.wait_for(lambda: not this_round, 15):
                self.strays.append(f"{name} waited for {this_round}")


def check_rounds(new_site, threshold, size, signed, *asked):
    keys, project = [Key(str(n)) for n in range(size)], Project(new_site(), new_site())
    project.activate(project.signers_file(threshold, keys), keys)
    release = project.release([keys[n] for n in signed])
    delivered(release.file_url)
    project.mirror.before = project.origin.before = rounds = Rounds(
        ["asfaload.signers.json", "asfaload.index.json", "history.json"],
        *([signature_name(keys[n]) for n in numbers] for numbers in asked),
        ["tool.tar.gz"],
    )
    delivered(release.file_url)
    assert (rounds.strays, rounds.rounds) == ([], [])


@pytest.mark.parametrize("threshold", [1, 2, 7, 40])
def test_a_remembered_project_takes_three_round_trips(new_site, threshold):
    check_rounds(new_site, threshold, threshold + 2, range(threshold + 2), range(threshold))


def test_only_as_many_requests_are_in_flight_as_signatures_are_missing(new_site):
    check_rounds(new_site, 3, 9, [1, 4, 6, 7, 8], [0, 1, 2], [3, 4], [5], [6])


def test_a_release_is_verified_once_for_all_its_files(user, project, keys):
    release = project.release(keys[:2], files={name: name.encode() for name in "abcd"})
    user.asfetch(*map(release.url_of, "abcd")).expect(0)
    assert len(project.mirror.paths) == len(set(project.mirror.paths)) == 5
