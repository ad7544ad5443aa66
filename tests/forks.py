"""Start `serve` and `client` by forking a process that has done their imports, and nothing else.

Imports are most of a start, so this is what lets each test afford a system of its own. Run as a
program, this file is that process.
"""

import atexit
import functools
import gc
import json
import os
import select
import signal
import socket
import struct
import subprocess
import sys
from contextlib import suppress
from importlib import import_module

PROGRAMS = {"serve": "codedcast_server.main", "client": "codedcast_client.main"}
_NUMBER = struct.Struct("i")


class Forked:
    """As much of `Popen` as tests use. `prelude` is code to run before the command."""

    def __init__(self, arguments, log, env, prelude=""):
        self.args, self.returncode = arguments, None
        self._line, theirs = socket.socketpair()
        with theirs:
            socket.send_fds(_parent(arguments[0]), [b"!"], [theirs.fileno(), log.fileno()])
        self._line.sendall(json.dumps([arguments, env, os.getcwd(), prelude]).encode() + b"\n")
        self.pid = self._receive()

    def poll(self):
        with suppress(subprocess.TimeoutExpired):
            self.wait(0)
        return self.returncode

    def wait(self, timeout=None):
        if self.returncode is None:
            poller = select.poll()
            poller.register(self._line, select.POLLIN)
            if not poller.poll(timeout and timeout * 1000):
                raise subprocess.TimeoutExpired(self.args, timeout)
            with self._line:
                self.returncode = self._receive()
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)

    def _receive(self):
        return _NUMBER.unpack(self._line.recv(_NUMBER.size, socket.MSG_WAITALL))[0]


@functools.cache
def _parent(command):
    """Each command has its own, so a server and its clients differ in imports and in hash seed."""
    ours, theirs = socket.socketpair()
    env = {key: value for key, value in os.environ.items() if not key.startswith("CODEDCAST_")}
    with theirs:
        process = subprocess.Popen([sys.executable, "-P", __file__, command], stdin=theirs, env=env)
    atexit.register(process.wait)
    atexit.register(ours.close)
    return ours


def _await_fork():
    """Returns, in a new process, the descriptors of each order. It ends when the tests do."""
    with socket.socket(fileno=os.dup(0)) as orders:
        while descriptors := socket.recv_fds(orders, 1, 2)[1]:
            if not os.fork():
                return descriptors
            for descriptor in descriptors:
                os.close(descriptor)
            with suppress(ChildProcessError):
                while os.waitpid(-1, os.WNOHANG)[0]:
                    pass
    os._exit(0)


def _become_program(line, log):
    """Only a parent learns how a process ends, so one stays behind to tell the test."""
    with open(line, "rb", closefd=False) as order:
        sys.argv[1:], env, folder, prelude = json.loads(order.readline())
    with open(os.devnull) as nothing:
        for source, target in (nothing.fileno(), 0), (log, 1), (log, 2):
            os.dup2(source, target)
    os.close(log)
    if pid := os.fork():
        with suppress(BrokenPipeError):
            os.write(line, _NUMBER.pack(pid))
            os.write(line, _NUMBER.pack(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])))
        os._exit(0)
    os.close(line)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    exec(prelude, {})


if __name__ == "__main__":
    gc.disable()
    from codedcast_cli.main import main

    import_module(f"codedcast_cli.commands.{sys.argv[1]}")
    import_module(PROGRAMS[sys.argv[1]])
    gc.freeze()
    gc.enable()
    _become_program(*_await_fork())
    main()
