"""TLS and SASL reach both clients. The test brokers ask for neither, so a gate in front of one does."""

import select
import socket
import ssl
import struct
import threading
from contextlib import suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

import pytest
import trustme

from rampwatch.data.errors import ConfigError
from rampwatch.stream.kafka.cluster import Cluster
from tests.support.fleet import Fleet, kafka_toml, sharing
from tests.support.inputs import around_noon, config_of, equator_toml
from tests.support.processes import eventually
from tests.support.programs import free_port

pytestmark = pytest.mark.slow

PASSWORD = "correct horse"
SECURE = """
tls = true
ca_file = "ca.pem"
cert_file = "client.pem"
sasl = "PLAIN"
username = "plant"
password_file = "secret"
"""
API_VERSIONS, SASL_HANDSHAKE, SASL_AUTHENTICATE, AUTHENTICATION_FAILED = 18, 17, 36, 58


def read_frame(connection):
    def exactly(count):
        data = b""
        while len(data) < count:
            data += (more := connection.recv(count - len(data)))
            if not more:
                raise ConnectionError
        return data

    return exactly(int.from_bytes(exactly(4)))


def write_frame(connection, frame):
    connection.sendall(len(frame).to_bytes(4) + frame)


class Gate(BaseRequestHandler):
    """Demands a client certificate and SASL PLAIN, and then passes bytes to and from the broker."""

    def handle(self):
        with (
            suppress(OSError),
            self.server.tls.wrap_socket(self.request, server_side=True) as client,
            socket.create_connection(("127.0.0.1", self.server.broker_port)) as broker,
        ):
            while self.authenticate(client, broker):
                pass
            other = {client: broker, broker: client}
            while True:
                for source in [client] if client.pending() else select.select(list(other), [], [])[0]:
                    other[source].sendall(data := source.recv(65536))
                    if not data:
                        return

    def authenticate(self, client, broker):
        """Deal with one request, and say whether more must come."""
        request = read_frame(client)
        api, version, correlation, length = struct.unpack_from(">hh4sh", request)
        if api == API_VERSIONS:
            write_frame(broker, request)
            write_frame(client, read_frame(broker))
            return True
        if api == SASL_HANDSHAKE:
            write_frame(client, correlation + struct.pack(">hih5s", 0, 1, 5, b"PLAIN"))
            return True
        error = 0 if f"\0plant\0{PASSWORD}".encode() in request else AUTHENTICATION_FAILED
        if api == SASL_AUTHENTICATE:
            flexible = struct.pack(">bhbbqb", 0, error, 0, 1, 0, 0)
            write_frame(
                client,
                correlation + (flexible if version > 1 else struct.pack(">hhi", error, -1, 0) + bytes(8 * version)),
            )
        if error:
            raise ConnectionError
        self.server.admitted.add(request[10 : 10 + length].decode())
        return False


@pytest.fixture
def gate(programs):
    authority, folder = trustme.CA(), programs.folder
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("client").private_key_and_cert_chain_pem.write_to_path(folder / "client.pem")
    (folder / "secret").write_text(PASSWORD + "\n")
    with ThreadingTCPServer(("127.0.0.1", port := free_port()), Gate) as server:
        server.daemon_threads, server.admitted = True, set()
        server.tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        server.tls.verify_mode = ssl.CERT_REQUIRED
        authority.issue_cert("127.0.0.1").configure_cert(server.tls)
        authority.configure_trust(server.tls)
        server.broker_port = programs.tansu(advertised_port=port).port
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_both_clients_present_their_certificate_and_password_and_log_neither(gate, programs, services):
    fleet = Fleet(programs, f"127.0.0.1:{gate.server_address[1]}", equator_toml(), extra=SECURE)
    verbose = {"RAMPWATCH_KAFKA_LOG": "1"}
    worker, refused = fleet.worker(verbose), fleet.worker(verbose | {"RAMPWATCH_KAFKA_PASSWORD": "wrong horse"})
    service = fleet.serve(services, env=verbose)
    eventually(lambda: sharing(worker))
    service.post(around_noon(fleet.config.fleet, [("a", 0, 900), ("a", 1, 100)]))
    eventually(lambda: service.items("alerts"))
    assert gate.admitted == {"rampwatch", "rampwatch-worker"}

    eventually(lambda: "the TLS and SASL settings" in refused.log)
    assert not refused.ready()
    assert "horse" not in worker.log + refused.log + service.log + refused.get("/readyz").text


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ('sasl = "PLAIN"\nusername = "x"', "set RAMPWATCH_KAFKA_PASSWORD"),
        ('sasl = "PLAIN"\nusername = "x"\npassword = "y"', "did you mean 'password_file'"),
        ('sasl = "MAGIC"\nusername = "x"', "must be PLAIN, SCRAM"),
        ('ca_file = "ca.pem"', "need tls = true"),
        ('tls = true\nca_file = "absent.pem"', "kafka.ca_file cannot be loaded"),
    ],
)
def test_unusable_security_settings_name_their_key(extra, message):
    with pytest.raises(ConfigError, match=message):
        Cluster.of(config_of(kafka_toml("127.0.0.1:1", extra), equator_toml()))
