import dataclasses
import hashlib
import http.server
import threading

import pytest
import requests
from click.testing import CliRunner

import protmiss
from protmiss.cli import main
from protmiss.commands.example_data import EXAMPLES


@pytest.fixture
def download(tmp_path, monkeypatch):
    """Run ``protmiss example ionstar`` against a server on loopback, which answers with the given bytes."""
    answer = {}

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(answer["status"])
            self.send_header("Content-Length", str(len(answer["content"])))
            self.end_headers()
            self.wfile.write(answer["content"])

        def log_message(self, *arguments):
            pass

    def run(content, status=200, **changes):
        answer.update(content=content, status=status)
        url = f"http://127.0.0.1:{server.server_port}/peptides.txt.gz"
        monkeypatch.setitem(EXAMPLES, "ionstar", dataclasses.replace(EXAMPLES["ionstar"], url=url, **changes))
        return CliRunner().invoke(main, ["example", "ionstar"], catch_exceptions=False)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield run
        server.shutdown()


def test_the_file_and_its_sample_table_are_written_once(download, tmp_path):
    done = download(b"an export", sha256=hashlib.sha256(b"an export").hexdigest())
    assert done.exit_code == 0 and "protmiss fit" in done.stdout
    assert (tmp_path / "ionstar" / "peptides.txt.gz").read_bytes() == b"an export"
    assert (
        (tmp_path / "ionstar" / "samples.tsv")
        .read_text(encoding="utf-8")
        .startswith("run\tcondition\na1\ta\n")
    )
    assert "already exists" in download(b"an export").stderr


@pytest.mark.parametrize(("status", "told"), [(200, "another SHA-256 hash"), (404, "Cannot download")])
def test_a_bad_download_leaves_nothing(status, told, download, tmp_path):
    failed = download(b"something else", status)
    assert failed.exit_code == 2 and told in failed.stderr and not list(tmp_path.iterdir())


def test_the_published_file_has_our_hash_and_our_runs(download, shared_data):
    assert download((shared_data / "exports/maxquant/ionstar/peptides.txt.gz").read_bytes()).exit_code == 0
    exp = protmiss.read("ionstar/peptides.txt.gz", "ionstar/samples.tsv")
    assert list(exp["condition"].values) == [condition for condition in "abcde" for _ in range(4)]


@pytest.mark.parametrize("error", ["ProxyError", "InvalidProxyURL", "InvalidSchema"])
def test_a_proxy_error_is_not_taken_for_a_wrong_hash(error, tmp_path, monkeypatch):
    def get(*arguments, **keywords):
        raise getattr(requests.exceptions, error)("http://user:secret@proxy")

    monkeypatch.setattr(requests, "get", get)
    failed = CliRunner().invoke(main, ["example", "ionstar", "--out", str(tmp_path / "out")])
    assert failed.exit_code == 2 and error in failed.stderr and "HTTPS_PROXY" in failed.stderr
    assert "SHA-256" not in failed.stderr and "secret" not in failed.stderr and not list(tmp_path.iterdir())
