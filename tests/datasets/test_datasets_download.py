"""Downloading, against a server of our own on loopback."""

import hashlib
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pandas as pd
import pytest
import rdata

import gause_bayes as gb
from gause_bayes.datasets import downloads

NAME = "gause_1934_book_f04"


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Serves an invented table, whose hash is the only one in the registry."""
    table = pd.DataFrame({"Species": ["P. x"] * 2, "Time": [0.0, 1], "Individuals": [3.0, 8]})
    rdata.write_rda(tmp_path / "file", {NAME: table.astype({"Species": "category"})})
    body = (tmp_path / "file").read_bytes()
    state = SimpleNamespace(body=body, status=200, asked=[], cache=tmp_path / "cache/gauser")
    (tmp_path / "registry").write_text(f"{NAME}.rda sha256:{hashlib.sha256(body).hexdigest()}\n")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(self.path)
            self.send_response(state.status)
            self.end_headers()
            self.wfile.write(state.body)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        monkeypatch.setattr(downloads, "ADDRESS", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setattr(downloads, "REGISTRY", tmp_path / "registry")
        monkeypatch.setenv("GAUSE_BAYES_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("GAUSE_BAYES_DATA", raising=False)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield state
        server.shutdown()


def test_downloads_once(site):
    for _ in range(2):
        assert gb.datasets.load(NAME).to_frame()["abundance"].tolist() == [3, 8]
    assert site.asked == [f"/{NAME}.rda"]


def test_a_damaged_copy_in_the_cache_is_replaced(site):
    gb.datasets.table(NAME)
    (site.cache / f"{NAME}.rda").write_bytes(b"damaged")
    assert len(gb.datasets.table(NAME)) == 2
    assert len(site.asked) == 2


def test_a_wrong_download_is_not_kept(site):
    site.body = b"<html>Please sign in</html>"
    with pytest.raises(gb.DataError, match="SHA-256"):
        gb.datasets.table(NAME)
    assert not list(site.cache.iterdir())


def test_a_refusal_gives_its_status(site):
    site.status = 404
    with pytest.raises(gb.DataError, match=r"404.*GAUSE_BAYES_DATA"):
        gb.datasets.table(NAME)


def test_offline_the_error_names_the_variable(site, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr(downloads, "ADDRESS", f"http://127.0.0.1:{deaf.getsockname()[1]}/")
        with pytest.raises(gb.DataError, match=r"no connection.*offline.*GAUSE_BAYES_DATA"):
            gb.datasets.load(NAME)


def test_a_cache_that_cannot_be_written(site, monkeypatch, tmp_path):
    monkeypatch.setenv("GAUSE_BAYES_CACHE", str(tmp_path / "file"))
    with pytest.raises(gb.DataError, match="GAUSE_BAYES_CACHE"):
        gb.datasets.table(NAME)


def test_the_users_folder_replaces_the_download(site, monkeypatch, tmp_path):
    monkeypatch.setenv("GAUSE_BAYES_DATA", str(tmp_path))
    with pytest.raises(gb.DataError, match=f"no {NAME}.rda in it"):
        gb.datasets.table(NAME)
    (tmp_path / f"{NAME}.rda").write_bytes(b"not R")
    with pytest.raises(gb.DataError, match="does not hold"):
        gb.datasets.table(NAME)
    (tmp_path / f"{NAME}.rda").write_bytes(site.body)
    assert len(gb.datasets.table(NAME)) == 2
    assert not site.asked


def test_the_pinned_hashes_are_those_of_the_published_files(shared):
    for line in downloads.REGISTRY.read_text().splitlines():
        file, pinned = line.split()
        content = (shared / "data/gauser" / file).read_bytes()
        assert pinned == f"sha256:{hashlib.sha256(content).hexdigest()}"


def test_a_download_can_be_read_by_all_who_can_read_its_folder(site):
    site.cache.mkdir(parents=True)
    site.cache.chmod(0o755)
    gb.datasets.table(NAME)
    assert (site.cache / f"{NAME}.rda").stat().st_mode & 0o044 == 0o044
