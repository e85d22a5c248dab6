/** Such as `512M` or `15.6G`, in powers of 1024. */
export function formatSize(bytes: number): string {
  const power = Math.min(Math.floor(Math.log2(Math.max(bytes, 1)) / 10), 5);
  const amount = bytes / 1024 ** power;
  return power === 0 ? String(bytes) : `${amount.toFixed(amount < 100 ? 1 : 0)}${"KMGTP"[power - 1]}`;
}

/** ISO 8601 in UTC, for JSON. Null for 0, which the wire uses for "never", and for what is no time at all. */
export function isoTime(ms: number): string | null {
  const date = new Date(ms);
  return ms === 0 || Number.isNaN(date.getTime()) ? null : date.toISOString();
}

/** Such as `2025-03-01 14:30:05`, in this machine's time zone. */
export function localTime(iso: string): string {
  const date = new Date(iso);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 19).replace("T", " ");
}
