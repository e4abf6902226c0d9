"""A study's address lasts, and its token stays its user's own."""

import http.client
import os
import stat
from urllib.parse import urlsplit

import pytest
from serving import serving
from studies import write_study

from quaranta.features.serving.address import AddressFile
from quaranta.features.serving.guard import Ticket
from quaranta.features.serving.server import Server

only_posix = pytest.mark.skipif(os.name != "posix", reason="it has no modes of files")


def started(study, **options):
    server = Server.for_study(study, **options)
    server.socket.close()
    return server


def test_each_study_keeps_an_address_of_its_own_until_it_is_renewed(tmp_path):
    first = started(tmp_path / "one.toml")
    assert first.is_lasting and started(tmp_path / "one.toml").address == first.address
    assert started(tmp_path / "other.toml").token != first.token
    renewed = started(tmp_path / "one.toml", renew=True)
    assert first.token != renewed.token == started(tmp_path / "one.toml").token


def test_a_second_server_leaves_the_address_of_the_first_alone(tmp_path):
    first = Server.for_study(tmp_path / "study.toml")
    with first.socket:
        second = started(tmp_path / "study.toml")
    assert not second.is_lasting and second.token != first.token
    assert started(tmp_path / "study.toml").address == first.address


@only_posix
def test_a_token_that_others_could_read_is_replaced(tmp_path):
    first, file = started(tmp_path / "study.toml"), AddressFile.of(tmp_path / "study.toml").path
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    file.chmod(0o640)
    assert started(tmp_path / "study.toml").token != first.token
    assert stat.S_IMODE(file.stat().st_mode) == 0o600


@pytest.mark.parametrize("text", ["", "{", '{"port": 0, "token": ""}', '{"token": "short"}'])
def test_a_damaged_file_gives_a_whole_new_token(tmp_path, text):
    started(tmp_path / "study.toml")
    AddressFile.of(tmp_path / "study.toml").path.write_text(text)
    assert len(started(tmp_path / "study.toml").token) == 24


def test_a_ticket_is_worth_nothing_until_it_is_issued():
    ticket = Ticket()
    assert not ticket.redeem(ticket.text)
    text = ticket.issue()
    assert [ticket.redeem(each) for each in ("", text, text)] == [False, True, False]


@pytest.mark.slow
@pytest.mark.unoptimised
def test_the_browser_is_given_an_address_that_works_once(tmp_path):
    def visit(**headers):
        connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=120)
        connection.request("GET", urlsplit(once).path, headers=headers)
        response = connection.getresponse()
        connection.close()
        return response.status, response.getheader("Location")

    with serving(write_study(tmp_path)) as server:
        once = server.address_for_one_visit()
        assert server.token not in once
        assert visit(Origin="null") == (403, None)
        assert [visit(), visit()] == [(303, f"/{server.token}/"), (403, None)]
