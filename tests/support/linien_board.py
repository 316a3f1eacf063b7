"""Runs an exported script through Linien's client and fake server, and prints the PID's registers as JSON.

It runs under Linien's own interpreter. The server listens on the loopback address only.
"""

import json
import runpy
import sys
from threading import Thread
from unittest.mock import Mock, patch

from linien_client.connection import LinienClient
from linien_client.device import Device
from linien_common.communication import no_authenticator
from linien_server.registers import Registers
from linien_server.server import FakeRedPitayaControlService
from rpyc.utils.server import ThreadedServer


def fake_server():
    """The fake server with the real one's registers, and a dictionary in place of the gateware."""
    service, written = FakeRedPitayaControlService(), {}
    service.stop_event.set()  # no random plots
    service._cached_data = {}
    with patch.dict(sys.modules, {"linien_server.acquisition": Mock()}):
        registers = Registers(service, service.parameters)
    registers.acquisition.exposed_set_csr = written.__setitem__
    service.exposed_write_registers = registers.write_registers
    service.parameters.lock.value = True  # the gains are written only in lock
    return service, written


def main():
    service, written = fake_server()
    config = {"allow_pickle": True, "allow_public_attrs": True}
    server = ThreadedServer(
        service, hostname="127.0.0.1", port=0, authenticator=no_authenticator, protocol_config=config
    )
    server.listener.listen()  # so that the client cannot come too early
    Thread(target=server.start, daemon=True).start()
    client = LinienClient(Device(host="127.0.0.1", port=server.port))
    client.connect(autostart_server=False, use_parameter_cache=True)
    configure, found = runpy.run_path(sys.argv[1])["configure"], []
    for changes in json.load(sys.stdin):
        for name, value in changes.items():
            getattr(service.parameters, name).value = value
        written.clear()
        try:
            configure(client)
            found.append([written[f"logic_pid_k{name}"] for name in "pid"])
        except RuntimeError as error:
            found.append(str(error))
    client.disconnect()
    print(json.dumps(found))


if __name__ == "__main__":
    main()
