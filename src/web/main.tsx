import '@xterm/xterm/css/xterm.css';
import { FitAddon } from '@xterm/addon-fit';
import { Terminal } from '@xterm/xterm';

const api = `${location.origin}${location.pathname.replace(/\/?$/, '/')}api/v1/`;
const link = new URLSearchParams(location.hash.slice(1)).get('link');
history.replaceState(null, '', location.pathname);

const terminal = new Terminal();
const fit = new FitAddon();
terminal.loadAddon(fit);
document.body.style.cssText = 'margin:0;height:100vh;background:#000';
terminal.open(document.body);
fit.fit();
terminal.focus();

const response = await fetch(api + (link ? 'auth/link' : 'auth/refresh'), {
  method: 'POST',
  headers: { 'Content-Type': 'application/json' },
  body: JSON.stringify(link ? { token: link } : {}),
});
const token = response.ok ? ((await response.json()) as { access_token: string }).access_token : prompt('Token');
const socket = new WebSocket(`${api.replace(/^http/, 'ws')}ws`);
socket.binaryType = 'arraybuffer';
socket.onopen = () => {
  socket.send(JSON.stringify({ type: 'auth', token }));
  socket.send(JSON.stringify({ type: 'attach', cols: terminal.cols, rows: terminal.rows }));
};
socket.onmessage = ({ data }) => {
  if (data instanceof ArrayBuffer) terminal.write(new Uint8Array(data));
};
terminal.onData((text) => socket.send(new TextEncoder().encode(text)));
