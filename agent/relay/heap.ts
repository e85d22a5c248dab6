import { libc } from "../process/libc.ts";

const [M_TRIM_THRESHOLD, M_MMAP_THRESHOLD] = [-1, -3];
// About where glibc puts them by itself, which it stops doing once they have been set.
const USUAL_BYTES = 2 * 1024 * 1024;
const BULK_BYTES = 32 * 1024 * 1024;

let holders = 0;

function setThresholds(bytes: number): void {
  for (const threshold of [M_TRIM_THRESHOLD, M_MMAP_THRESHOLD]) libc.mallopt?.(threshold, bytes);
}

/**
 * Until the result is called, glibc keeps freed memory for the next frame. Otherwise it returns each to the kernel,
 * and the page faults cost more than the decryption.
 */
export function holdFreedMemory(): () => void {
  if (holders++ === 0) setThresholds(BULK_BYTES);
  let held = true;
  return () => {
    if (held && --holders === 0) {
      setThresholds(USUAL_BYTES);
      libc.mallocTrim?.(0);
    }
    held = false;
  };
}
