export function describeLevels(levels: string[]): string {
  return `${levels.includes('write') ? 'type' : 'watch'}${levels.includes('admin') ? ' and share' : ''}`;
}
