import { fileURLToPath } from 'node:url';

const target = process.env.CARGO_TARGET_DIR ?? fileURLToPath(new URL('../../target', import.meta.url));

/** The path of a program that `cargo build --workspace --examples` makes. */
export const example = (name) => `${target}/debug/examples/${name}`;
