"""Runs a command on a real terminal. JSON lines on standard input act on it, and others report."""

import base64
import fcntl
import json
import os
import select
import struct
import subprocess
import sys
import termios

master, slave = os.openpty()


def resize(cols, rows):
    fcntl.ioctl(master, termios.TIOCSWINSZ, struct.pack("HHHH", rows, cols, 0, 0))


def report(**fields):
    print(json.dumps(fields), flush=True)


def pass_output():
    report(output=base64.b64encode(os.read(master, 1 << 16)).decode())


resize(80, 24)
before = termios.tcgetattr(slave)
child = subprocess.Popen(
    sys.argv[1:], stdin=slave, stdout=slave, stderr=slave, start_new_session=True,
    preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
)
ended = os.pidfd_open(child.pid)
pending = b""
while True:
    ready = select.select([0, master, ended], [], [])[0]
    if master in ready:
        pass_output()
    elif ended in ready:
        break
    if 0 in ready:
        received = os.read(0, 1 << 16)
        if not received:
            child.kill()
            break
        *lines, pending = (pending + received).split(b"\n")
        for order in map(json.loads, lines):
            if "type" in order:
                os.write(master, order["type"].encode())
            if "resize" in order:
                resize(*order["resize"])
            if "signal" in order:
                child.send_signal(order["signal"])
while select.select([master], [], [], 0)[0]:
    pass_output()
report(code=child.wait(), restored=termios.tcgetattr(slave) == before)
