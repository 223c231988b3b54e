"""One SOCK_SEQPACKET connection, which Node cannot make: client.py SOCKET

Each line of input is a packet to send, as JSON: {"hex": ..., "descriptors": count}. Each packet
received is printed as a line, with the descriptors that came with it, which stay open.
"""

import json
import os
import socket
import sys
import threading

connection = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
connection.connect(sys.argv[1])


def receive():
    try:
        while True:
            packet, descriptors, _, _ = socket.recv_fds(connection, 65536, 8)
            if not packet:
                break
            targets = [os.readlink(f"/proc/self/fd/{number}") for number in descriptors]
            print(json.dumps({"reply": json.loads(packet), "descriptors": targets}), flush=True)
    except ConnectionError:
        pass
    print(json.dumps({"reply": "closed"}), flush=True)


threading.Thread(target=receive, daemon=True).start()
for line in sys.stdin:
    packet = json.loads(line)
    try:
        socket.send_fds(connection, [bytes.fromhex(packet["hex"])], [0] * packet["descriptors"])
    except ConnectionError:
        pass  # receive() reports the close
os._exit(0)
