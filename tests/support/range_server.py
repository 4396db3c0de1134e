"""A web server on 127.0.0.1 that sends parts of a folder's files, and can be told to fail."""

import os
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append(self.path)
        server.logins.append(self.headers.get("Authorization"))
        path = server.folder / unquote(urlsplit(self.path).path).lstrip("/")
        fault = server.faults.pop(0) if server.faults else None
        if isinstance(fault, int) or not path.is_file():
            return self.send_error(fault or 404)
        if fault == "hang up":
            return None
        size = path.stat().st_size
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        start, stop = 0, size
        if wanted and server.has_ranges:
            start, stop = int(wanted[1]), min(int(wanted[2]) + 1, size)
            self.send_response(206)
            self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{size}")
        else:
            self.send_response(200)
        self.send_header("Content-Length", str(stop - start))
        self.send_header("ETag", f'"{path.stat().st_mtime_ns}"')
        self.end_headers()
        with path.open("rb") as file:
            file.seek(start)
            body = file.read((stop - start) // 2 if fault == "cut" else stop - start)
        server.n_bytes += len(body)
        return self.wfile.write(body)

    def log_message(self, *words):
        pass


@contextmanager
def serving_ranges(folder):
    """Serve a folder. Each entry of the server's `faults` spoils one answer.

    A fault is an HTTP status, "cut" for half of the body, or "hang up" for no answer at all.
    """
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as server:
        server.folder, server.address = Path(folder), f"http://127.0.0.1:{server.server_port}"
        server.requests, server.logins, server.faults = [], [], []
        server.n_bytes, server.has_ranges = 0, True
        server.handle_error = lambda *request: None  # A client may stop reading at any time.
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def remove_proxies(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
