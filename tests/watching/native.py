"""Containers' commands as plain processes on loopback, and an Alertmanager with a webhook."""

import json
import os
import re
import subprocess
import sys
import threading
import urllib.request
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

import yaml

from tests.service.fixtures import free_port, wait_until
from tests.watching.grafana import DEPLOY


class Host:
    """`moves` has what stands here for each address and folder that a container names."""

    def __init__(self, stack, folder):
        self.moves, self.stack, self.folder = {}, stack, folder

    def moved(self, text):
        places = "|".join(map(re.escape, self.moves))
        return re.sub(places, lambda found: self.moves[found[0]], text)

    def run(self, command, variables=()):
        variables = {**os.environ, **{name: self.moved(variables[name]) for name in variables}}
        process = subprocess.Popen(map(self.moved, command), env=variables)
        self.stack.callback(process.wait)
        self.stack.callback(process.kill)
        return process

    def follow(self, arguments, variables):
        return self.run([sys.executable, "-m", "statecast.cli", *arguments], variables)


class Alertmanager:
    """It has the shipped routes. `alerts` has the labels of each alert that reached its webhook."""

    def __init__(self, host, program):
        self.alerts = alerts = []

        class Webhook(BaseHTTPRequestHandler):
            def do_POST(self):
                message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                alerts.extend({**a["labels"], "status": a["status"]} for a in message["alerts"])
                self.send_response(200)
                self.end_headers()

            def log_message(self, *_):
                pass

        webhook = host.stack.enter_context(HTTPServer(("127.0.0.1", 0), Webhook))
        threading.Thread(target=webhook.serve_forever, daemon=True).start()
        host.stack.callback(webhook.shutdown)

        settings = yaml.safe_load((DEPLOY / "alertmanager.yml").read_text())
        settings["receivers"][0]["webhook_configs"] = [
            {"url": f"http://127.0.0.1:{webhook.server_port}"}
        ]
        settings["route"] |= {"group_wait": "0s", "group_interval": "1s"}
        settings["route"]["group_by"].append("sender")  # each Prometheus is judged by itself
        (host.folder / "alertmanager.yml").write_text(yaml.safe_dump(settings))
        self.address = f"127.0.0.1:{free_port()}"
        places = f"--config.file={host.folder}/alertmanager.yml", f"--storage.path={host.folder}/am"
        listen = f"--web.listen-address={self.address}", "--cluster.listen-address="
        self._process = host.run(
            [program("prometheus-alertmanager"), *places, *listen, "--log.level=warn"]
        )
        wait_until(self._ready, 60)

    def _ready(self):
        assert self._process.poll() is None, "Alertmanager did not start"
        with suppress(OSError), urllib.request.urlopen(f"http://{self.address}/-/ready"):
            return True

    def alerting(self, sender):
        """The part of a Prometheus's configuration that sends its alerts here."""
        return {
            "alertmanagers": [{"static_configs": [{"targets": [self.address]}]}],
            "alert_relabel_configs": [{"target_label": "sender", "replacement": sender}],
        }
