"""Finding and downloading real data. Downloads go to a server on the loopback address only."""

import hashlib
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pooch
import pytest

import bayesdemog as bd
from bayesdemog import datasets

CONTENT = b"stands in for a data file"


@pytest.fixture
def server(monkeypatch, tmp_path):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.requests += 1
            if self.server.requests <= self.server.drops:
                return
            self.send_response(200)
            self.end_headers()
            self.wfile.write(self.server.content)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.drops, server.content = 0, 0, CONTENT
        url = f"http://127.0.0.1:{server.server_port}/cmr_data.RDS"
        server.remote = replace(datasets._MARION, url=url)
        monkeypatch.setattr(datasets, "_MARION", server.remote)
        monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / name)
        monkeypatch.setattr(pooch.core.time, "sleep", lambda seconds: None)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("BAYESDEMOG_DATA", raising=False)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_file_is_downloaded_once(server):
    remote = replace(server.remote, sha256=hashlib.sha256(CONTENT).hexdigest())
    assert [datasets._fetch(remote).read_bytes() for _ in range(2)] == [CONTENT] * 2
    assert server.requests == 1


def test_a_dropped_connection_is_tried_again(server):
    server.drops = 2
    remote = replace(server.remote, sha256=hashlib.sha256(CONTENT).hexdigest())
    assert (datasets._fetch(remote).read_bytes(), server.requests) == (CONTENT, 3)


def test_a_cache_that_cannot_be_written_is_named(server, tmp_path):
    (tmp_path / "bayesdemog").write_text("a file where the folder should be")
    with pytest.raises(bd.BayesdemogError, match=r"The cache .*marion cannot be written"):
        datasets.marion()
    assert server.requests == 0


def test_a_download_with_the_wrong_hash_is_not_kept(server, tmp_path):
    with pytest.raises(bd.BayesdemogError, match="hash is wrong"):
        datasets.marion()
    assert not any(path.is_file() for path in tmp_path.rglob("*"))


def test_offline_the_error_says_where_to_put_the_file(server, tmp_path):
    server.shutdown()
    server.server_close()
    with pytest.raises(bd.BayesdemogError, match="could not be fetched") as caught:
        datasets.marion()
    assert f"put it at {tmp_path / 'bayesdemog' / 'marion' / 'cmr_data.RDS'}" in str(caught.value)


def test_a_stated_folder_is_never_bypassed(server, tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESDEMOG_DATA", str(tmp_path))
    with pytest.raises(bd.BayesdemogError, match="BAYESDEMOG_DATA is set, but"):
        datasets.marion()
    (tmp_path / "marion").mkdir()
    (tmp_path / "marion" / "cmr_data.RDS").write_bytes(CONTENT)
    with pytest.raises(bd.BayesdemogError, match="not the authors' file"):
        datasets.marion()
    assert server.requests == 0


def test_the_marion_data_come_with_their_credit(real_data, server, capsys):
    server.content = (real_data / "marion" / "cmr_data.RDS").read_bytes()
    datasets._credit.cache_clear()
    seals = datasets.marion()
    assert (seals.n_animals, seals.occasions[0], seals.occasions[-1]) == (9500, 1983, 2021)
    assert server.requests == 1
    shown = capsys.readouterr().err
    assert "Christian, Oosthuizen, Bester and de Bruyn" in shown
    assert "contact them" in shown
    assert "contact them" in datasets.marion().notes[0]
    assert capsys.readouterr().err == ""
