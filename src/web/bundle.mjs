// Usage: node bundle.mjs FOLDER
//
// Writes the page into FOLDER: index.html, assets/ with each file also compressed both ways, and
// assets.rs, which lists them for the front to embed.
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, extname, join, relative, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { build } from 'esbuild';

const CONTENT_TYPES = {
  '.css': 'text/css; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
};

const here = dirname(fileURLToPath(import.meta.url));
const out = resolve(process.argv[2]);

/** Replaces every match, and fails the build when a new release of a package no longer has one. */
function replaceAll(text, pattern, replacement) {
  if (!pattern.test(text)) throw new Error(`nothing matches ${pattern}`);
  return text.replace(pattern, replacement);
}

/** What xterm.js has no option for. */
const XTERM_PATCHES = [
  // Its <style> elements need the page's nonce.
  [/[\w$.]+\.createElement\("style"\)/g, 'Object.assign($&,{nonce:document.querySelector("script[nonce]").nonce})'],
  // The content security policy forbids style attributes, but not the CSS object model.
  [/\.setAttribute\("style",(`.*?`)\)/g, '.style.cssText=$1'],
  // It parses on timers, which a hidden tab runs once a second. With flow control, that would
  // slow a build down whenever nobody is watching it.
  [/setTimeout(?=\(\(\)=>this\._innerWrite\(\)\))/g, 'soon'],
];

const patchXterm = {
  name: 'patch-xterm',
  setup({ onLoad }) {
    onLoad({ filter: /@xterm\/xterm\/lib\/xterm\.mjs$/ }, ({ path }) => {
      const patched = XTERM_PATCHES.reduce((text, patch) => replaceAll(text, ...patch), readFileSync(path, 'utf8'));
      return { contents: `import { soon } from './terminal/soon';${patched}`, resolveDir: here };
    });
  },
};

const { outputFiles, metafile } = await build({
  absWorkingDir: here,
  entryPoints: { app: 'main.tsx' },
  outdir: join(out, 'assets'),
  entryNames: '[name]-[hash]',
  chunkNames: '[name]-[hash]',
  bundle: true,
  splitting: true,
  minify: true,
  format: 'esm',
  target: ['chrome111', 'firefox121', 'safari16.4'],
  plugins: [patchXterm],
  metafile: true,
  write: false,
});

rmSync(join(out, 'assets'), { recursive: true, force: true });
mkdirSync(join(out, 'assets'), { recursive: true });
const assets = outputFiles.map(({ path, contents }) => {
  writeFileSync(path, contents);
  writeFileSync(`${path}.gz`, gzipSync(contents, { level: 9 }));
  writeFileSync(`${path}.br`, brotliCompressSync(contents));
  const name = relative(out, path);
  const bytes = (suffix) => `include_bytes!(concat!(env!("OUT_DIR"), "/${name}${suffix}"))`;
  return `    Asset {
        path: "${name}",
        content_type: "${CONTENT_TYPES[extname(name)]}",
        plain: ${bytes('')},
        gzip: ${bytes('.gz')},
        brotli: ${bytes('.br')},
    },\n`;
});
writeFileSync(join(out, 'assets.rs'), `&[\n${assets.join('')}]\n`);

const address = (path) => relative(out, resolve(here, path));
const [script, entry] = Object.entries(metafile.outputs).find(([, file]) => file.entryPoint === 'main.tsx');
const files = {
  script: address(script),
  style: address(entry.cssBundle),
  imports: entry.imports.filter(({ kind }) => kind === 'import-statement').map(({ path }) => address(path)),
};
const page = readFileSync(join(here, 'index.html'), 'utf8');
writeFileSync(join(out, 'index.html'), replaceAll(page, /BUNDLED_FILES/, JSON.stringify(files)));
