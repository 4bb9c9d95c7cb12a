"""A webhook on loopback, for Alertmanager to notify."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Webhook(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url, self.alerts = f"http://127.0.0.1:{self.server_port}", []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def heard(self, site):
        """The (severity, status) pairs that have come for a site, in order and without repeats."""
        ours = (alert for alert in self.alerts if alert["labels"].get("site") == site)
        return list(dict.fromkeys((alert["labels"]["severity"], alert["status"]) for alert in ours))

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.alerts += json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"]
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass
