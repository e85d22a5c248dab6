/** Such as `nodes: 4, audit records: 12`. */
export function formatCounts(counts: Record<string, number>): string {
  const words = (key: string): string => key.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
  return Object.entries(counts)
    .map(([key, count]) => `${words(key)}: ${count}`)
    .join(", ");
}
