// A network between the browser and the daemon, which can be slow, cut or counted.

import { once } from 'node:events';
import net from 'node:net';

export class Relay {
  /** Bytes that have gone towards the browser, TLS included. */
  downstream = 0;
  #sockets = new Set();
  #cut = false;

  static async start(daemon, { roundTripMs = 0 } = {}) {
    const relay = new Relay();
    const server = net.createServer({ noDelay: true }, (near) => {
      if (relay.#cut) return near.destroy();
      const far = net.connect({ port: daemon.port, host: '127.0.0.1', noDelay: true });
      far.on('data', (bytes) => (relay.downstream += bytes.length));
      relay.#carry(near, far, roundTripMs / 2);
      relay.#carry(far, near, roundTripMs / 2);
    });
    await once(server.listen(0, '127.0.0.1').unref(), 'listening');
    relay.url = `https://127.0.0.1:${server.address().port}`;
    return relay;
  }

  #carry(from, to, delayMs) {
    const later = (act) => (delayMs ? setTimeout(act, delayMs) : act());
    this.#sockets.add(from.unref());
    from.on('data', (bytes) => later(() => from.swallowing || to.write(bytes)));
    from.on('close', () => later(() => from.swallowing || to.end()));
    from.on('error', () => {});
  }

  /** Breaks every connection, and refuses new ones until `mend`. */
  cut() {
    this.#cut = true;
    for (const socket of this.#sockets) socket.destroy();
  }

  mend() {
    this.#cut = false;
  }

  /** The open connections lose everything from now on, and neither end is told. */
  swallow() {
    for (const socket of this.#sockets) socket.swallowing = true;
  }
}
