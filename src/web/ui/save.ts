/** Hands an address to the browser's downloads. */
export function save(address: string, name: string): void {
  Object.assign(document.createElement('a'), { href: address, download: name }).click();
}
